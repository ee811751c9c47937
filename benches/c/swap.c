/* Parks and wakes sessions, within BUDGET_MIB of the environment. It is compiled with
 * `-include examples/lua/guest.h`. */
#include "bench.h"

/* So many requests wait in the host's queue, and each is hinted as it joins. */
#define QUEUED 16

static size_t budget_bytes(void) {
    return (size_t)atoi(getenv("BUDGET_MIB")) << 20;
}

static plm_swapper *new_swapper(void) {
    plm_swapper *swapper = plm_swapper_new(budget_bytes(), NULL);
    guest_require(swapper, "cannot make a swapper in /var/tmp");
    return swapper;
}

static plm_swapper_stats settled_stats(plm_swapper *swapper) {
    plm_swapper_stats stats;
    REQUIRE(plm_swapper_settle(swapper) == PLM_OK);
    REQUIRE(plm_swapper_stats_get(swapper, &stats, sizeof stats) == PLM_OK);
    return stats;
}

static size_t mapping_count(void) {
    char text[4096];
    size_t count = 0;
    int file = open("/proc/self/maps", O_RDONLY);
    for (ssize_t length; (length = read(file, text, sizeof text)) > 0;)
        while (length--) count += text[length] == '\n';
    close(file);
    return count;
}

/* Four requests in five are for a fifth of the sessions. */
static uint32_t skewed(uint64_t *seed, uint32_t count) {
    return random_below(seed, 5) ? random_below(seed, count / 5) * 5 : random_below(seed, count);
}

/* Returns the time spent in wakes. */
static uint64_t serve(struct guest *guests, uint32_t count, uint64_t requests, bool hints) {
    static uint64_t seed = 1979;
    struct guest *queue[QUEUED];
    uint64_t waking = 0;
    for (uint64_t i = 0; i < requests + QUEUED; i++) {
        struct guest **slot = &queue[i % QUEUED];
        if (i >= QUEUED) {
            uint64_t start = now_ns();
            REQUIRE(plm_session_wake((*slot)->session) == PLM_OK);
            waking += now_ns() - start;
            guest_book(*slot, i % 100);
            REQUIRE(plm_session_park((*slot)->session, false) == PLM_OK);
        }
        *slot = &guests[skewed(&seed, count)];
        if (hints && i < requests) REQUIRE(plm_session_preswap((*slot)->session) == PLM_OK);
    }
    return waking;
}

static void lua_states(uint64_t percent, const char *use) {
    uint32_t count = 10000;
    /* With no store to preswap into, hints would only cost time. */
    bool hints = strcmp(use, "hints") == 0 && budget_bytes() > 0;
    plm_swapper *swapper = new_swapper();
    struct guest *guests = table_of(count, sizeof *guests);
    double lua_bytes = 0;
    /* What a build has left to be written would compete for the disk. */
    sync();
    for (uint32_t i = 0; i < count; i++) lua_bytes += guest_start(&guests[i], swapper, i);
    /* The disk alone has nothing to warm. */
    serve(guests, count, budget_bytes() ? count : 0, hints);

    plm_swapper_stats before = settled_stats(swapper);
    uint64_t requests = 100 * percent, start = now_ns();
    uint64_t waking = serve(guests, count, requests, hints);
    report("request_ns", (double)(now_ns() - start) / requests);
    report("ns", (double)waking / requests);
    plm_swapper_stats after = settled_stats(swapper);
    report("from_store", 1 - (double)(after.wakes_from_disk - before.wakes_from_disk) / requests);
    report("live_bytes", lua_bytes);
    report("mappings", mapping_count());

    for (uint32_t i = 0; i < count; i++) {
        REQUIRE(plm_session_wake(guests[i].session) == PLM_OK);
        guest_book(&guests[i], 1);
        plm_session_delete(guests[i].session);
    }
}

/* The same 1,000 sessions' worth of use, spread among however many there are. */
static void small_sessions(uint64_t percent, const char *argument) {
    enum { USED = 1000, WORDS = 128 };
    uint32_t count = atoi(argument);
    plm_swapper *swapper = new_swapper();
    struct { plm_session *session; uint64_t *words; } *all = table_of(count, sizeof *all);
    for (uint32_t i = 0; i < count; i++) {
        REQUIRE(all[i].session = plm_session_new(swapper, 64 << 10));
        REQUIRE(all[i].words = plm_heap_alloc(plm_session_task(all[i].session), WORDS * 8));
        for (int word = 0; word < WORDS; word++) all[i].words[word] = i + word;
        REQUIRE(plm_session_park(all[i].session, false) == PLM_OK);
    }
    plm_swapper_stats before = {0};
    uint64_t requests = 100 * percent, seed = 1979, start = 0, waking = 0;
    for (uint64_t turn = 0; turn < USED + requests; turn++) {
        if (turn == USED) before = settled_stats(swapper), waking = 0, start = now_ns();
        uint32_t i = (turn < USED ? turn : random_below(&seed, USED)) * (count / USED);
        uint64_t asleep = now_ns();
        REQUIRE(plm_session_wake(all[i].session) == PLM_OK);
        waking += now_ns() - asleep;
        REQUIRE(all[i].words[turn % WORDS] == i + turn % WORDS);
        REQUIRE(plm_session_park(all[i].session, false) == PLM_OK);
    }
    report("request_ns", (double)(now_ns() - start) / requests);
    report("ns", (double)waking / requests);
    uint64_t from_disk = settled_stats(swapper).wakes_from_disk - before.wakes_from_disk;
    report("from_store", 1 - (double)from_disk / requests);
    report("live_bytes", (double)count * WORDS * 8);
    report("mappings", mapping_count());
}

int main(int argc, char **argv) {
    static const struct workload all[] = {{"lua", lua_states}, {"small", small_sessions}};
    REQUIRE(getenv("BUDGET_MIB"));
    return run_workload(argc, argv, all, COUNT_OF(all));
}
