/* One process makes the same small change again and again: in a transaction, under a bare robust
 * mutex that could undo nothing, or in a transaction of libpmemobj. */
#ifdef SIDE_MUTEX
#define SIDE_FILE /* Its blocks are those of an area file. */
#endif
#include "area_sides.h"
#include <pthread.h>

enum { MOST_WORDS = 4096, BLOCK_BYTES = 64, BATCH = 64 };

#if defined SIDE_MUTEX
typedef pthread_mutex_t guard;
typedef struct { void *area; guard *mutex; } change;

static void guard_init(guard *mutex) {
    pthread_mutexattr_t kind;
    pthread_mutexattr_init(&kind);
    pthread_mutexattr_setpshared(&kind, PTHREAD_PROCESS_SHARED);
    pthread_mutexattr_setrobust(&kind, PTHREAD_MUTEX_ROBUST);
    REQUIRE(pthread_mutex_init(mutex, &kind) == 0);
}

#define begin(txn, area, mutex) (*(txn) = (change){area, mutex}, REQUIRE(pthread_mutex_lock(mutex) == 0))
#define save(txn, data, bytes) ((void)0)
#define allocate(txn, bytes) area_alloc((txn)->area, bytes)
#define release(txn, block) area_free((txn)->area, block)
#define commit(txn) REQUIRE(pthread_mutex_unlock((txn)->mutex) == 0)

#elif defined SIDE_LIBPMEMOBJ
/* It is spared the lock that several threads would need. */
typedef uint64_t guard;
typedef char *change;

#define guard_init(none) ((void)0)
#define begin(txn, area, none) \
    (*(txn) = (area), REQUIRE(pmemobj_tx_begin((void *)(area), NULL, TX_PARAM_NONE) == 0))
#define save(txn, data, bytes) REQUIRE(pmemobj_tx_add_range_direct(data, bytes) == 0)
#define allocate(txn, bytes) ((void *)(*(txn) + pmemobj_tx_alloc(bytes, 0).off))
#define release(txn, block) REQUIRE(pmemobj_tx_free((PMEMoid){pool_id, (char *)(block) - *(txn)}) == 0)
#define commit(txn) ((void)(txn), pmemobj_tx_commit(), REQUIRE(pmemobj_tx_end() == 0))

#else
typedef plm_latch guard;
typedef plm_txn change;

#define guard_init(latch) ((void)0)
#define begin(txn, area, latch) REQUIRE(plm_txn_begin(txn, area, latch) == PLM_OK)
#define save(txn, data, bytes) REQUIRE(plm_txn_save(txn, data, bytes) == PLM_OK)
#define allocate plm_txn_alloc
#define release(txn, block) REQUIRE(plm_txn_free(txn, block) == PLM_OK)
#define commit(txn) REQUIRE(plm_txn_commit(txn) == PLM_OK)
#endif

static char *area;
static struct table {
    guard guard;
    uint64_t words[MOST_WORDS];
} *table;
static uint64_t *first, *second;
static size_t word_count;

static void *zeroed_block(size_t bytes) {
    void *block = area_alloc(area, bytes);
    REQUIRE(block != NULL);
    return memset(block, 0, bytes);
}

static void set_up(void) {
    area = area_new(8 * MIB);
    table = zeroed_block(sizeof *table);
    guard_init(&table->guard);
}

/* Reports the time of a step, and gives the number of steps, with those of the warm-up. */
INLINE uint64_t time_steps(void (*step)(uint64_t), uint64_t percent) {
    enum { WARMING_NS = 10000000, TIMED_NS = 50000000 };
    uint64_t steps = 0;
    for (int is_timed = 0; is_timed <= 1; is_timed++) {
        uint64_t before = steps, began = now_ns(), ns;
        /* Batches grow, so that reading the clock costs a quick step next to nothing. */
        do {
            for (uint64_t end = steps + BATCH + steps / 256; steps < end;) step(++steps);
        } while ((ns = now_ns() - began) < (is_timed ? TIMED_NS : WARMING_NS) * percent / 100);
        if (is_timed) report("ns", (double)ns / (steps - before));
    }
    area_check(area);
    return steps;
}

INLINE void change_two(uint64_t step) {
    change txn;
    begin(&txn, area, &table->guard);
    save(&txn, first, sizeof *first);
    *first += 1;
    save(&txn, second, sizeof *second);
    *second = step;
    commit(&txn);
}

/* Two words that are not neighbours: `beside` the guard in its block, or `apart` in a block each. */
static void two_words(uint64_t percent, const char *place) {
    set_up();
    bool is_apart = strcmp(place, "apart") == 0;
    first = is_apart ? zeroed_block(BLOCK_BYTES) : &table->words[0];
    second = is_apart ? zeroed_block(BLOCK_BYTES) : &table->words[2];
    uint64_t steps = time_steps(change_two, percent);
    REQUIRE(*first == steps && *second == steps);
}

INLINE void change_range(uint64_t step) {
    change txn;
    begin(&txn, area, &table->guard);
    save(&txn, table->words, word_count * sizeof *table->words);
    memset(table->words, (uint8_t)step, word_count * sizeof *table->words);
    commit(&txn);
}

static void words(uint64_t percent, const char *count) {
    word_count = atoi(count);
    REQUIRE(word_count >= 1 && word_count <= MOST_WORDS);
    set_up();
    uint8_t last = time_steps(change_range, percent);
    REQUIRE((uint8_t)table->words[word_count - 1] == last);
}

INLINE void change_block(uint64_t step) {
    change txn;
    begin(&txn, area, &table->guard);
    uint64_t *old = (uint64_t *)(area + table->words[0]), *block = allocate(&txn, BLOCK_BYTES);
    REQUIRE(block != NULL && *old == step - 1);
    *block = step;
    save(&txn, table->words, sizeof *table->words);
    table->words[0] = (char *)block - area;
    release(&txn, old);
    commit(&txn);
}

static void replace(uint64_t percent, const char *unused MAYBE_UNUSED) {
    set_up();
    table->words[0] = (char *)zeroed_block(BLOCK_BYTES) - area;
    time_steps(change_block, percent);
}

int main(int argc, char **argv) {
    static const struct workload all[] = {{"two-words", two_words}, {"words", words}, {"replace", replace}};
    return run_workload(argc, argv, all, COUNT_OF(all));
}
