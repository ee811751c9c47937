/* Memory freed by one thread serves the others, and goes back to the system. */
#include "preloaded.h"
#include <semaphore.h>

enum { JOB = 64 << 20, MOST_BLOCKS = 200000, WORKERS = 8 };

static void *blocks[MOST_BLOCKS];
static size_t count, most_bytes, peak;
static bool is_shuffled;
static uint64_t seed = 1;

static void *produce(void *unused) {
    count = 0;
    for (size_t total = 0, bytes; total < JOB; total += bytes)
        blocks[count++] = filled(bytes = 1 + random_below(&seed, most_bytes));
    size_t now = resident();
    peak = now > peak ? now : peak;
    return unused;
}

static void consume(void) {
    for (size_t at = 0; at < count; at++) {
        size_t chosen = is_shuffled ? at + random_below(&seed, count - at) : at;
        free(blocks[chosen]);
        blocks[chosen] = blocks[at];
    }
}

static void use_and_free(void) {
    produce(NULL);
    consume();
}

static void just_produce(void) { produce(NULL); }

/* Pool threads, which sleep between jobs and never end. */
static sem_t wake[WORKERS], done;
static void (*job)(void);

static void *work(void *own) {
    while (sem_wait(own) == 0) {
        job();
        sem_post(&done);
    }
    return NULL;
}

static void run_on(int worker, void (*next)(void)) {
    static bool is_started[WORKERS];
    if (!is_started[worker]) start_thread(work, &wake[worker]);
    is_started[worker] = true;
    job = next;
    sem_post(&wake[worker]);
    sem_wait(&done);
}

#define CHECK_BELOW(bytes, most_mib)                                                             \
    if ((bytes) >= (most_mib) * MIB)                                                             \
    check_failed(__FILE__, __LINE__, "%zu MiB, with blocks to %zu bytes, shuffled %d", (bytes) / MIB, \
                 most_bytes, is_shuffled)

static void pool_threads_peak_near_one_job(void) {
    for (int turn = 0; turn < WORKERS + 2; turn++) run_on(turn % WORKERS, use_and_free);
    CHECK_BELOW(peak, 80);
    CHECK_EQ(malloc_trim(0), 1);
    CHECK_BELOW(resident(), 8);
}

static void a_thread_that_only_frees_holds_nothing_back(void) {
    for (int turn = 0; turn < 6; turn++) {
        /* The producer then sleeps, or has ended. */
        if (turn < 4) run_on(1 + turn % 3, just_produce);
        else pthread_join(start_thread(produce, NULL), NULL);
        run_on(0, consume);
    }
    CHECK_BELOW(peak, 96);
}

static void memory_goes_back_after_the_delay(void) {
    for (int worker = 0; worker < 2; worker++) run_on(worker, use_and_free);
    /* The stated delay is two seconds, during which some thread uses the heap. */
    for (int tick = 0; tick < 1000 && resident() >= 12 * MIB; tick++) {
        for (int turn = 0; turn < 20; turn++) free(filled(5000));
        usleep(10000);
    }
    CHECK_BELOW(resident(), 12);
}

int main(void) {
    sem_init(&done, 0, 0);
    for (int worker = 0; worker < WORKERS; worker++) sem_init(&wake[worker], 0, 0);
    static const size_t sizes[] = {1024, 8000, 400000};
    for (int scene = 0; scene < 6; scene++) {
        most_bytes = sizes[scene / 2], is_shuffled = scene % 2;
        CHECK_IN_CHILD(pool_threads_peak_near_one_job);
        CHECK_IN_CHILD(a_thread_that_only_frees_holds_nothing_back);
    }
    most_bytes = 1024;
    CHECK_IN_CHILD(memory_goes_back_after_the_delay);
}
