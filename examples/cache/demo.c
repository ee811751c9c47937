/* Workers fill a cache several times over while they are killed at random. Then it is audited. */
#define _GNU_SOURCE
#include "audit.h"
#include <signal.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

enum { WORKERS = 4, RUN_MS = 2000, KEYS = 20000, LONGEST_VALUE = 400, AREA_BYTES = 1 << 20, ENTRIES = 4000 };

static struct tally { _Alignas(64) unsigned long puts, hits, misses; } *tallies;

static void require(bool holds, const char *fault) {
    if (!holds) fprintf(stderr, "cache: %s\n", fault), exit(1);
}

static void require_ok(plm_status status) { require(status == PLM_OK, plm_status_message(status)); }

/* A value follows from its key, its length and its first byte, so a mix of two values shows. */
static void make_value(const char *key, size_t key_bytes, char first, char *value, size_t bytes) {
    uint64_t state = hash_in(hash_of(key, key_bytes), bytes << 8 | (unsigned char)first);
    value[0] = first;
    for (size_t i = 1; i < bytes; i++) value[i] = (char)hash_in(state, i);
}

static bool is_right(const char *key, size_t key_bytes, const char *value, size_t bytes) {
    char expected[LONGEST_VALUE];
    if (bytes == 0 || bytes > sizeof expected) return false;
    make_value(key, key_bytes, value[0], expected, bytes);
    return memcmp(value, expected, bytes) == 0;
}

static void work(const char *path, struct tally *tally) {
    struct cache cache;
    require_ok(cache_open(&cache, path, AREA_BYTES, ENTRIES));
    for (srandom(getpid());;) {
        char key[32], value[LONGEST_VALUE];
        /* Low numbers are the popular ones. */
        size_t key_bytes = sprintf(key, "user:%ld", random() % (1 + random() % KEYS));
        if (random() % 2) {
            size_t bytes = 1 + random() % LONGEST_VALUE;
            make_value(key, key_bytes, (char)random(), value, bytes);
            require_ok(cache_put(&cache, key, key_bytes, value, bytes));
            tally->puts++;
        } else {
            long bytes = cache_get(&cache, key, key_bytes, value, sizeof value);
            require(bytes < 0 || is_right(key, key_bytes, value, bytes), "a worker got a wrong value");
            bytes < 0 ? tally->misses++ : tally->hits++;
        }
    }
}

static pid_t start_worker(const char *path, struct tally *tally) {
    pid_t worker = fork();
    require(worker >= 0, "cannot fork");
    if (worker == 0) prctl(PR_SET_PDEATHSIG, SIGKILL), work(path, tally);
    return worker;
}

static void kill_worker(pid_t worker) {
    int status;
    require(kill(worker, SIGKILL) == 0 && waitpid(worker, &status, 0) == worker, "cannot kill a worker");
    require(WIFSIGNALED(status) && WTERMSIG(status) == SIGKILL, "a worker ended by itself");
}

static long now_ms(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec * 1000 + now.tv_nsec / 1000000;
}

static void expect_fault(const struct cache *cache, const char *expected) {
    const char *fault = cache_audit(cache, is_right, &(size_t){0});
    require(fault && strcmp(fault, expected) == 0, "the audit missed some damage");
}

/* An audit that cannot fail would prove nothing. Each piece of damage is mended again. */
static void test_audit(const struct cache *cache) {
    struct shard *const *shard = cache->shards;
    while (!(*shard)->ends.newer) shard++;
    struct entry *entry = entry_at(cache, (*shard)->ends.newer), whole = *entry;
    entry->links.older = (*shard)->ends.newer;
    expect_fault(cache, "an LRU list is broken");
    *entry = whole, entry->chain = (*shard)->ends.newer;
    expect_fault(cache, "a chain is broken");
    *entry = whole, entry->value_bytes = 0;
    expect_fault(cache, "a value is wrong");
    *entry = whole;

    void *leak;
    while (!(leak = plm_area_alloc(cache->area, 1))) require(evict(cache, *shard), "there is no room");
    expect_fault(cache, "the count of blocks is wrong");
    require_ok(plm_area_free(cache->area, leak));
}

int main(int argc, char **argv) {
    require(argc == 2, "name a file for the cache");
    const char *path = argv[1];
    tallies = mmap(NULL, WORKERS * sizeof *tallies, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    require(tallies != MAP_FAILED, "there is no memory");

    pid_t workers[WORKERS];
    int kills = 0;
    for (int i = 0; i < WORKERS; i++) workers[i] = start_worker(path, &tallies[i]);
    for (long end = now_ms() + RUN_MS; now_ms() < end; kills++) {
        usleep(random() % 10000);
        int i = random() % WORKERS;
        kill_worker(workers[i]);
        workers[i] = start_worker(path, &tallies[i]);
    }
    struct tally all = {0};
    for (int i = 0; i < WORKERS; i++, kills++) {
        kill_worker(workers[i]);
        all.puts += tallies[i].puts, all.hits += tallies[i].hits, all.misses += tallies[i].misses;
    }
    printf("%d workers were killed during %lu puts, %lu hits and %lu misses.\n", kills, all.puts, all.hits,
           all.misses);

    struct cache cache;
    size_t entries;
    require_ok(cache_open(&cache, path, AREA_BYTES, ENTRIES));
    const char *fault = cache_audit(&cache, is_right, &entries);
    require(!fault, fault);
    require(entries > 0 && all.hits > 0, "the workers did nothing");
    test_audit(&cache);
    printf("All %zu entries are whole, chained and listed, and no block has leaked.\n", entries);
    require_ok(plm_area_file_close(cache.area));
}
