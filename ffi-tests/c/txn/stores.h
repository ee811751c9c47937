/* Stopping after each store that changes an area, also inside restartable sequences. */
#ifndef TXN_STORES_H
#define TXN_STORES_H

#include "../stepper.h"
#include "support.h"

enum { BYTES = 112 << 10, WORDS = BYTES / 8, MOST_CHANGES = 1 << 14 };

static char *area;
static uint64_t last_seen[WORDS];
static const struct sequence *sequence;
static void (*after_store)(ucontext_t *);

static inline void protect(int access) { CHECK(mprotect(area, BYTES, access) == 0); }

/* Stepping is slow, so the thread runs freely while the area is read-only. */
static inline void on_write(int signal, siginfo_t *info, void *context) {
    (void)signal;
    CHECK((size_t)((char *)info->si_addr - area) < BYTES);
    protect(PROT_READ | PROT_WRITE);
    set_stepping(context, true);
    sequence = follow_sequence(NULL, context);
}

static inline void on_trap(int signal, siginfo_t *info, void *context) {
    (void)signal, (void)info;
    if (memcmp(last_seen, area, BYTES) != 0) {
        after_store(context);
        memcpy(last_seen, area, BYTES);
    }
    if (!(sequence = follow_sequence(sequence, context))) {
        protect(PROT_READ);
        set_stepping(context, false);
    }
}

static inline void watch_stores(void (*watcher)(ucontext_t *)) {
    after_store = watcher;
    memcpy(last_seen, area, BYTES);
    handle(SIGSEGV, on_write, 0);
    handle(SIGTRAP, on_trap, 0);
    protect(PROT_READ);
}

/* What a process that is now dead did to the area, store by store. Any prefix of it is just what a
 * kill at that point leaves, so one run serves for all of them. */
struct trail {
    uint64_t image[WORDS];
    struct { uint32_t word; bool ends_store; uint64_t value; } changes[MOST_CHANGES];
    int length, played, stores_in_sequences;
};

static struct trail *recording;

static inline void record_store(ucontext_t *context) {
    (void)context;
    const uint64_t *now = (uint64_t *)area;
    for (int word = 0; word < WORDS; word++) {
        if (now[word] == last_seen[word]) continue;
        CHECK(recording->length < MOST_CHANGES);
        recording->changes[recording->length].word = word;
        recording->changes[recording->length++].value = now[word];
    }
    recording->changes[recording->length - 1].ends_store = true;
    recording->stores_in_sequences += sequence != NULL;
}

static inline struct trail *record(void (*work)(void)) {
    recording = shared_memory(sizeof *recording);
    memcpy(recording->image, area, BYTES);
    pid_t victim = fork_bound();
    if (victim == 0) {
        watch_stores(record_store);
        work();
        kill(getpid(), SIGKILL);
    }
    CHECK_EQ(wait_status(victim, 0), SIGKILL);
    return recording;
}

static inline void show(const struct trail *trail) { memcpy(area, trail->image, BYTES); }

/* Gives the area what the next store left. After the last, it frees the trail and gives false. */
static inline bool play_store(struct trail *trail) {
    if (trail->played == trail->length) return munmap(trail, sizeof *trail), false;
    do trail->image[trail->changes[trail->played].word] = trail->changes[trail->played].value;
    while (!trail->changes[trail->played++].ends_store);
    show(trail);
    return true;
}

#endif
