/* Threaded loads on plain malloc and free. The argument is the number of threads, which share a
 * fixed amount of work. */
#include "bench.h"
#include <pthread.h>

enum { MOST_THREADS = 64, SLOTS = 5000, GENERATIONS = 20, BATCH = 512, QUEUE = 32, WRITES = 100 };

/* Batches of blocks on their way from a producer to its consumer. */
struct queue {
    pthread_mutex_t lock;
    pthread_cond_t changed;
    uint64_t put, taken;
    void *batches[QUEUE][BATCH];
};

static struct worker {
    _Alignas(128) pthread_t thread;
    uint64_t steps, seed;
    void **blocks;
    struct queue *queue;
    void *(*body)(void *);
} workers[MOST_THREADS];
static unsigned threads;

static void share_out(uint64_t steps, const char *argument, void *(*body)(void *)) {
    threads = atoi(argument);
    REQUIRE(threads >= 1 && threads <= MOST_THREADS);
    for (unsigned i = 0; i < threads; i++)
        workers[i] = (struct worker){.steps = steps / threads, .seed = i + 1, .body = body};
}

static void time_workers(unsigned generations) {
    uint64_t start = now_ns();
    for (unsigned generation = 0; generation <= generations; generation++) {
        for (struct worker *worker = workers; worker < workers + threads; worker++) {
            if (generation > 0) REQUIRE(pthread_join(worker->thread, NULL) == 0);
            if (generation < generations)
                REQUIRE(pthread_create(&worker->thread, NULL, worker->body, worker) == 0);
        }
    }
    report("ns", now_ns() - start);
}

/* A block holds its size at its start, and the size's low byte at its end. */
INLINE void *new_block(uint64_t *seed, uint32_t most_bytes) {
    uint32_t bytes = 8 + random_below(seed, most_bytes - 7);
    uint8_t *block = malloc(bytes);
    REQUIRE(block != NULL);
    *(uint32_t *)block = bytes;
    block[bytes - 1] = bytes;
    return block;
}

INLINE void free_block(void *block) {
    uint32_t bytes = *(uint32_t *)block;
    REQUIRE(((uint8_t *)block)[bytes - 1] == (uint8_t)bytes);
    free(block);
}

static void *replace_blocks(void *argument) {
    struct worker *self = argument;
    for (uint64_t step = 0; step < self->steps; step++) {
        void **slot = &self->blocks[random_below(&self->seed, SLOTS)];
        free_block(*slot);
        *slot = new_block(&self->seed, 1000);
    }
    return NULL;
}

/* Larson and Krishnan's server: a thread replaces random blocks, ends, and leaves them to another. */
static void larson(uint64_t percent, const char *argument) {
    share_out(percent * 200000 / GENERATIONS, argument, replace_blocks);
    for (struct worker *worker = workers; worker < workers + threads; worker++) {
        worker->blocks = table_of(SLOTS, sizeof(void *));
        for (int i = 0; i < SLOTS; i++) worker->blocks[i] = new_block(&worker->seed, 1000);
    }
    time_workers(GENERATIONS);
}

/* Advances one of the queue's counts, then waits while it holds `blocking` batches. */
static void advance(struct queue *queue, uint64_t *count, uint64_t by, uint64_t blocking) {
    pthread_mutex_lock(&queue->lock);
    *count += by;
    /* Waking the other side only at half way keeps the scheduler out of the figures. */
    if (queue->put - queue->taken == QUEUE / 2 || by == 0) pthread_cond_signal(&queue->changed);
    while (queue->put - queue->taken == blocking) pthread_cond_wait(&queue->changed, &queue->lock);
    pthread_mutex_unlock(&queue->lock);
}

static void fill(void **batch, uint64_t *seed) {
    for (int i = 0; i < BATCH; i++) batch[i] = new_block(seed, 256);
}

static void drain(void **batch) {
    for (int i = 0; i < BATCH; i++) free_block(batch[i]);
}

static void *produce(void *argument) {
    struct worker *self = argument;
    struct queue *queue = self->queue;
    for (uint64_t step = 0; step < self->steps; step++) {
        fill(queue->batches[step % QUEUE], &self->seed);
        advance(queue, &queue->put, 1, QUEUE);
    }
    advance(queue, &queue->put, 0, QUEUE);
    return NULL;
}

static void *consume(void *argument) {
    struct worker *self = argument;
    struct queue *queue = self->queue;
    for (uint64_t step = 0; step < self->steps; step++) {
        advance(queue, &queue->taken, step > 0, 0);
        drain(queue->batches[step % QUEUE]);
    }
    return NULL;
}

static void *produce_and_consume(void *argument) {
    struct worker *self = argument;
    for (uint64_t step = 0; step < self->steps + QUEUE; step++) {
        void **batch = self->queue->batches[step % QUEUE];
        if (step >= QUEUE) drain(batch);
        if (step < self->steps) fill(batch, &self->seed);
    }
    return NULL;
}

/* In each pair one thread only allocates and the other only frees. A thread left over does both. */
static void producer(uint64_t percent, const char *argument) {
    share_out(percent * 300000 / BATCH, argument, produce_and_consume);
    for (unsigned i = 0; i < threads; i += 2) {
        struct queue *queue = workers[i].queue = table_of(1, sizeof *queue);
        pthread_mutex_init(&queue->lock, NULL);
        pthread_cond_init(&queue->changed, NULL);
        if (i + 1 == threads) break;
        workers[i].body = produce;
        workers[i + 1].body = consume;
        workers[i + 1].queue = queue;
    }
    time_workers(1);
}

static void *write_small_blocks(void *argument) {
    struct worker *self = argument;
    free(self->blocks);
    for (uint64_t step = 0; step < self->steps; step++) {
        volatile uint8_t *block = malloc(8);
        REQUIRE(block != NULL);
        for (int i = 0; i < WRITES; i++) block[i % 8] = i;
        free((void *)block);
    }
    return NULL;
}

/* Slow if the allocator gives different threads parts of one cache line. */
static void active_sharing(uint64_t percent, const char *argument) {
    share_out(percent * 60000, argument, write_small_blocks);
    time_workers(1);
}

/* Each thread first frees one of a row of neighbours. Slow if the allocator lets it reuse that. */
static void passive_sharing(uint64_t percent, const char *argument) {
    share_out(percent * 60000, argument, write_small_blocks);
    for (unsigned i = 0; i < threads; i++) REQUIRE((workers[i].blocks = malloc(8)) != NULL);
    time_workers(1);
}

int main(int argc, char **argv) {
    static const struct workload all[] = {
        {"larson", larson},
        {"producer", producer},
        {"active-sharing", active_sharing},
        {"passive-sharing", passive_sharing},
    };
    return run_workload(argc, argv, all, COUNT_OF(all));
}
