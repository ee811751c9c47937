/* The stack workloads. Every frame is written at both ends, and read back before its release. */
#include "stack_sides.h"

INLINE uint64_t *new_frame(stack stack, size_t bytes, uint64_t first_word) {
    uint64_t *frame = stack_alloc(stack, bytes);
    REQUIRE(frame != NULL);
    frame[bytes / 8 - 1] = bytes;
    frame[0] = first_word;
    ESCAPE(frame);
    return frame;
}

/* A procedure with a frame of 16 to 520 bytes. It calls itself twice where `depth` is at most
 * `forks_from`, and once above that. Returns the number of calls. */
__attribute__((noinline))
static uint64_t procedure(stack stack, uint64_t seed, int depth, int forks_from) {
    mark entry = stack_mark(stack);
    size_t bytes = 16 + 8 * random_below(&seed, 64);
    uint64_t *frame = new_frame(stack, bytes, seed), calls = 1;
    if (depth > 0) {
        calls += procedure(stack, seed, depth - 1, forks_from);
        if (depth <= forks_from) calls += procedure(stack, ~seed, depth - 1, forks_from);
    }
    REQUIRE(frame[0] == seed);
    stack_release(stack, entry);
    return calls;
}

static void recurse(uint64_t goal, int depth, int forks_from) {
    stack stack = stack_open();
    procedure(stack, 0, depth, forks_from);
    uint64_t began = now_ns(), calls = 0;
    while (calls < goal) calls += procedure(stack, calls, depth, forks_from);
    report("ns", (double)(now_ns() - began) / calls);
}

static void call_tree(uint64_t percent, const char *unused) {
    (void)unused;
    recurse(100000 * percent, 16, 16);
}

/* About half a megabyte of frames, so each descent crosses the ends of extents. */
static void call_chain(uint64_t percent, const char *unused) {
    (void)unused;
    recurse(50000 * percent, 2000, 0);
}

enum { LOOP_FRAME_BYTES = 64 };

/* Allocates until the addresses jump, then takes that frame back: the next one does not fit. */
static void fill_extent(stack stack) {
    enum { MOST_FRAMES = 1 << 18 };
    uintptr_t previous = (uintptr_t)stack_alloc(stack, LOOP_FRAME_BYTES);
    for (int i = 0; i < MOST_FRAMES; i++) {
        mark before = stack_mark(stack);
        uintptr_t frame = (uintptr_t)stack_alloc(stack, LOOP_FRAME_BYTES);
        if (frame != previous + LOOP_FRAME_BYTES) {
            stack_release(stack, before);
            return;
        }
        previous = frame;
    }
    REQUIRE(!HAS_EXTENTS);
}

INLINE void loop_at_end(uint64_t percent, bool reuses_mark) {
    stack stack = stack_open();
    fill_extent(stack);
    mark outer = stack_mark(stack);
    uint64_t began = now_ns(), iterations = 100000 * percent;
    for (uint64_t i = 0; i < iterations; i++) {
        mark entry = reuses_mark ? outer : stack_mark(stack);
        REQUIRE(*new_frame(stack, LOOP_FRAME_BYTES, i) == i);
        stack_release(stack, entry);
        ESCAPE(stack); /* Or the release and the next mark would be merged away. */
    }
    report("ns", (double)(now_ns() - began) / iterations);
}

static void end_fresh_mark(uint64_t percent, const char *unused) {
    (void)unused;
    loop_at_end(percent, false);
}

static void end_same_mark(uint64_t percent, const char *unused) {
    (void)unused;
    loop_at_end(percent, true);
}

int main(int argc, char **argv) {
    static const struct workload all[] = {{"call-tree", call_tree},
                                          {"call-chain", call_chain},
                                          {"end-fresh-mark", end_fresh_mark},
                                          {"end-same-mark", end_same_mark}};
    return run_workload(argc, argv, all, COUNT_OF(all));
}
