/* The heap workloads. */
#include "heap_sides.h"
#include "loads.h"

/* Call it once the program's own tables exist: all later growth is the heap's. */
static heap start(void) {
    report("start_bytes", proc_bytes("/proc/self/status", "VmRSS:"));
    return heap_open();
}

static void report_timed(uint64_t ns, uint64_t requests, struct counts before) {
    struct counts after = heap_counts();
    report("ns", (double)ns / requests);
    report("requests", requests);
    report("subpool_misses", after.subpool_misses - before.subpool_misses);
    report("ring_visits", after.ring_visits - before.ring_visits);
}

/* Replay of a trace. */

struct span {
    uint64_t ns, requests;
};

static struct span replay_events(heap heap, struct trace *trace, uint64_t **slots, uint64_t events) {
    struct span span = {0, 0};
    while (events > 0) {
        size_t count = trace_read(trace, events);
        uint64_t began = now_ns();
        for (const uint32_t *next = trace->piece, *end = next + count; next < end; next++) {
            if (play_event(heap, slots, *next)) span.requests++;
        }
        span.ns += now_ns() - began;
        events -= count;
    }
    return span;
}

static void replay(uint64_t percent, const char *path) {
    struct trace trace = trace_open(path);
    uint64_t **slots = table_of(trace.header.slots, sizeof *slots);
    heap heap = start();
    replay_events(heap, &trace, slots, trace.header.warm_up_events);
    struct counts before = heap_counts();
    struct span span = replay_events(heap, &trace, slots, trace.header.timed_events * percent / 100);
    report_timed(span.ns, span.requests, before);
    report("live_bytes", trace.header.peak_live_bytes);
}

/* Binary trees: one long-lived tree, and many short-lived ones of each depth. */

static void trees(uint64_t percent, const char *unused) {
    (void)unused;
    enum { NODES_AT_EACH_DEPTH = 3 << 20 };
    heap heap = start();
    struct node *long_lived = grow_tree(heap, DEEPEST);
    REQUIRE(free_tree(heap, grow_tree(heap, DEEPEST)) == nodes_at(DEEPEST));

    struct counts before = heap_counts();
    uint64_t began = now_ns(), requests = 0;
    for (int depth = SHALLOWEST; depth <= DEEPEST; depth += 2) {
        for (uint64_t goal = requests + NODES_AT_EACH_DEPTH * percent / 100; requests < goal;) {
            REQUIRE(free_tree(heap, grow_tree(heap, depth)) == nodes_at(depth));
            requests += nodes_at(depth);
        }
    }
    report_timed(now_ns() - began, requests, before);
    report("live_bytes", 2 * nodes_at(DEEPEST) * sizeof(struct node));
    REQUIRE(free_tree(heap, long_lived) == nodes_at(DEEPEST));
}

/* Random replacement among a fixed number of live blocks of 8 to 256 bytes. */

static void random_replacement(uint64_t percent, const char *live_blocks) {
    enum { WARM_UP_REQUESTS = 1500000 };
    uint32_t live = atoi(live_blocks);
    REQUIRE(live > 0);
    sized_block *slots = table_of(live, sizeof *slots);
    heap heap = start();
    uint64_t seed = 1, requests = 20000 * percent, live_bytes = 0;
    for (size_t slot = 0; slot < live; slot++) slots[slot] = new_random_block(heap, &seed, slot);
    replace(heap, slots, live, 2, WARM_UP_REQUESTS);

    struct counts before = heap_counts();
    uint64_t began = now_ns();
    replace(heap, slots, live, 3, requests);
    report_timed(now_ns() - began, requests, before);
    for (size_t slot = 0; slot < live; slot++) live_bytes += BYTES_OF(slots[slot]);
    report("live_bytes", live_bytes);
}

/* Phases: each fills 48 MiB with blocks of its own range of sizes, then frees them out of order.
 * The blocks are chained through their first words, at random, on many chains. */

enum { CHAINS = 64, PHASE_BYTES = 48 << 20 };

struct chain {
    uint64_t *first;
    size_t bytes;
};

static void free_chain(heap heap, struct chain *chain) {
    while (chain->first) {
        uint64_t *block = chain->first;
        chain->first = (uint64_t *)(uintptr_t)block[0];
        chain->bytes -= block[1];
        heap_free(heap, block, block[1]);
    }
    REQUIRE(chain->bytes == 0);
}

/* With "survivors", one chain of each phase lives until the end of the next. */
static void phases(uint64_t percent, const char *argument) {
    (void)percent;
    static const uint32_t least_bytes[] = {32, 512, 96, 2048, 200, 1024};
    bool has_survivors = strcmp(argument, "survivors") == 0;
    heap heap = start();
    struct chain survivors = {NULL, 0};
    struct counts before = heap_counts();
    uint64_t began = now_ns(), seed = 1, requests = 0, peak_live = 0;
    for (size_t phase = 0; phase < COUNT_OF(least_bytes); phase++) {
        struct chain chains[CHAINS] = {{NULL, 0}};
        size_t filled = 0, least = least_bytes[phase];
        for (; filled < PHASE_BYTES; requests++) {
            size_t bytes = least + 8 * random_below(&seed, least / 8);
            struct chain *chain = &chains[random_below(&seed, CHAINS)];
            chain->first = new_block(heap, bytes, (uintptr_t)chain->first);
            chain->first[1] = bytes;
            chain->bytes += bytes;
            filled += bytes;
        }
        if (filled + survivors.bytes > peak_live) peak_live = filled + survivors.bytes;
        free_chain(heap, &survivors);
        if (has_survivors) survivors = chains[0];
        for (size_t i = has_survivors; i < CHAINS; i++) free_chain(heap, &chains[i]);
    }
    report_timed(now_ns() - began, requests, before);
    report("live_bytes", peak_live);
}

int main(int argc, char **argv) {
    static const struct workload all[] = {
        {"replay", replay}, {"trees", trees}, {"random", random_replacement}, {"phases", phases}};
    return run_workload(argc, argv, all, COUNT_OF(all));
}
