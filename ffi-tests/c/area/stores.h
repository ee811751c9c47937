/* Calling back after each store that changes an area, also inside restartable sequences.
 *
 * Stepping is slow, so the thread runs freely while its mapping of the area is read-only. From a
 * write on it is stepped, for one instruction or to the end of the sequence. */
#ifndef AREA_STORES_H
#define AREA_STORES_H

#include "../stepper.h"
#include "support.h"

static struct {
    char *area;
    size_t bytes;
    bool (*after_store)(ucontext_t *);
    const struct sequence *sequence;
    _Alignas(8) char last_seen[256 << 10];
} watch;

static inline void protect_watched(int access) { CHECK(mprotect(watch.area, watch.bytes, access) == 0); }

/* A whole call in a lane has used up its registers by its first store, and so goes on from there. It
 * starts with `movq xmm1`, and that store is a `lock cmpxchg`. */
static inline void resume_lane_call(const struct sequence *sequence, ucontext_t *context) {
    const unsigned char *code = (const unsigned char *)sequence->start;
    if (code[0] != 0x66 || code[2] != 0x0F || code[3] != 0x6E) return;
    while (code[0] != 0xF0 || code[2] != 0x0F || code[3] != 0xB1) CHECK((uint64_t)++code < sequence->start + sequence->length);
    context->uc_mcontext.gregs[REG_RIP] = (greg_t)code;
}

static inline void on_watched_write(int signal, siginfo_t *info, void *context) {
    (void)signal;
    CHECK((size_t)((char *)info->si_addr - watch.area) < watch.bytes);
    protect_watched(PROT_READ | PROT_WRITE);
    set_stepping(context, true);
    watch.sequence = follow_sequence(NULL, context);
    if (watch.sequence) resume_lane_call(watch.sequence, context);
}

static inline void on_watched_step(int signal, siginfo_t *info, void *context) {
    (void)signal, (void)info;
    watch.sequence = follow_sequence(watch.sequence, context);
    /* How often a waiter stores into the bell depends on the clock. */
    memcpy(watch.last_seen + BELL_OFFSET, watch.area + BELL_OFFSET, 8);
    if (memcmp(watch.last_seen, watch.area, watch.bytes) != 0) {
        memcpy(watch.last_seen, watch.area, watch.bytes);
        if (!watch.after_store(context)) return set_stepping(context, false);
    }
    if (watch.sequence) return;
    protect_watched(PROT_READ);
    set_stepping(context, false);
}

/* It goes on until `after_store` gives false. Meanwhile no other thread may use this mapping. */
static inline void watch_stores(char *area, size_t bytes, bool (*after_store)(ucontext_t *)) {
    CHECK(bytes <= sizeof watch.last_seen);
    watch.area = area, watch.bytes = bytes, watch.after_store = after_store;
    memcpy(watch.last_seen, area, bytes);
    handle(SIGSEGV, on_watched_write, 0);
    handle(SIGTRAP, on_watched_step, 0);
    protect_watched(PROT_READ);
}

/* For `after_store`: a signal that arrives just then. It aborts a sequence, and a mask defers it. */
static inline void interrupt_watched(ucontext_t *context, int signal) {
    if (watch.sequence) context->uc_mcontext.gregs[REG_RIP] = watch.sequence->abort;
    raise(signal);
}

#endif
