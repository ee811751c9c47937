/* Single-stepping with the x86 trap flag, also through restartable sequences.
 *
 * The kernel aborts a sequence at its first trap, so plain stepping would only ever see the twins.
 * The stepper sends the thread back to the sequence's start. The abort has disarmed the sequence,
 * so its instructions can then be stepped like any others. */
#ifndef STEPPER_H
#define STEPPER_H

#include "check.h"
#include <dlfcn.h>
#include <link.h>
#include <stdbool.h>
#include <stdint.h>
#include <ucontext.h>

enum { TRAP_FLAG = 0x100, ABORT_SIGNATURE = 0x53053053 };

/* The kernel's struct rseq_cs. */
struct sequence { uint64_t flags, start, length, abort; };

static inline bool has_rseq(void) {
    const unsigned *size = dlsym(RTLD_DEFAULT, "__rseq_size");
    return size && *size;
}

static inline void set_stepping(ucontext_t *context, bool on) {
    greg_t *flags = &context->uc_mcontext.gregs[REG_EFL];
    *flags = on ? *flags | TRAP_FLAG : *flags & ~TRAP_FLAG;
}

static inline bool is_inside(const struct sequence *sequence, const ucontext_t *context) {
    return sequence && context->uc_mcontext.gregs[REG_RIP] - sequence->start < sequence->length;
}

struct sequence_search { uint64_t abort; const struct sequence *found; };

static inline int search_object(struct dl_phdr_info *object, size_t size, void *argument) {
    (void)size;
    struct sequence_search *search = argument;
    for (const Elf64_Phdr *part = object->dlpi_phdr; part < object->dlpi_phdr + object->dlpi_phnum; part++) {
        if (part->p_type != PT_LOAD || !(part->p_flags & PF_W)) continue;
        uintptr_t start = object->dlpi_addr + part->p_vaddr, end = start + part->p_filesz;
        for (const struct sequence *at = (void *)((start + 31) & -32); (uintptr_t)(at + 1) <= end; at++)
            if (at->flags == 0 && at->abort == search->abort) return search->found = at, 1;
    }
    return 0;
}

/* Call it at each trap, with its last answer. Gives the sequence that the thread is in, or NULL. */
static inline const struct sequence *follow_sequence(const struct sequence *last, ucontext_t *context) {
    greg_t *next = &context->uc_mcontext.gregs[REG_RIP];
    if (is_inside(last, context)) return last;
    if (memcmp((char *)*next - 4, &(uint32_t){ABORT_SIGNATURE}, 4) != 0) return NULL;
    struct sequence_search search = {*next, NULL};
    CHECK(dl_iterate_phdr(search_object, &search));
    *next = search.found->start;
    return search.found;
}

static inline void handle(int signal, void (*handler)(int, siginfo_t *, void *), int flags) {
    struct sigaction action = {.sa_sigaction = handler, .sa_flags = SA_SIGINFO | flags};
    if (signal == SIGTRAP) sigfillset(&action.sa_mask);
    CHECK(sigaction(signal, &action, NULL) == 0);
}

#endif
