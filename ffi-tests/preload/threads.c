/* Forks among busy threads, and calls made after a thread's clean-up. */
#include "preloaded.h"
#include <stdatomic.h>

static atomic_bool is_done;

static void *churn(void *seed_bits) {
    uint64_t seed = (uintptr_t)seed_bits;
    void *blocks[256] = {0};
    while (!is_done) {
        void **slot = &blocks[random_below(&seed, 256)];
        *slot = realloc(*slot, 1 + random_below(&seed, (size_t)16 << random_below(&seed, 16)));
    }
    return NULL;
}

static void *use_every_size(void *unused) {
    for (size_t bytes = 8; bytes < MIB; bytes *= 2) free(filled(bytes));
    return unused;
}

static void allocate_in_a_fork_handler(void) { use_every_size(NULL); }

static void work_in_the_child(void) {
    alarm(20);
    use_every_size(NULL);
    pthread_join(start_thread(use_every_size, NULL), NULL);
    malloc_trim(0); /* It takes every lock. */
}

static void children_of_a_busy_process_can_allocate(void) {
    pthread_atfork(allocate_in_a_fork_handler, allocate_in_a_fork_handler, allocate_in_a_fork_handler);
    for (uintptr_t seed = 1; seed <= 3; seed++) start_thread(churn, (void *)seed);
    for (int turn = 0; turn < 100; turn++) CHECK_IN_CHILD(work_in_the_child);
    is_done = true;
}

static pthread_key_t key;

/* It asks to be called again, so it also runs after plimem's own destructor. */
static void allocate_in_every_round(void *block) {
    free(block);
    free(filled(3000));
    static _Thread_local int rounds;
    if (++rounds < 4) pthread_setspecific(key, filled(200));
}

static void *live_briefly(void *kind) {
    if (kind == (void *)0) pthread_setspecific(key, filled(200));
    if (kind == (void *)1) CHECK(strerror(12345)); /* libc frees its buffer after all destructors. */
    if (kind > (void *)2) free(kind);
    return NULL;
}

static void short_threads_leave_nothing_behind(void) {
    CHECK_EQ(pthread_key_create(&key, allocate_in_every_round), 0);
    size_t memory = 0, mappings = 0;
    for (uintptr_t turn = 0; turn < 20400; turn++) {
        if (turn == 400) memory = resident(), mappings = mapping_count();
        pthread_join(start_thread(live_briefly, turn % 4 == 3 ? filled(64) : (void *)(turn % 4)), NULL);
    }
    CHECK(resident() < memory + MIB / 4 && mapping_count() <= mappings);
}

int main(void) {
    CHECK_IN_CHILD(children_of_a_busy_process_can_allocate);
    short_threads_leave_nothing_behind();
}
