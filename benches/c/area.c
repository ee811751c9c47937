/* Loads that one process or several run in one area, for a set time. The argument of each starts
 * with the number of processes, and its `ns` is the run's time over all their pairs of calls. */
#include "area_sides.h"
#include "loads.h"
#include "team.h"
#include <sched.h>

enum { MOST_PROCESSES = 8, LAP_CALLS = 1024, RUN_MS = 200 };

/* What the processes tell each other. Only `stopped` is touched while they are timed. */
static struct board {
    OWN_LINES bool stopped;
    OWN_LINES struct {
        uint64_t start, end, calls, longest_lap;
    } of[MOST_PROCESSES];
    uintptr_t highest_ends[MOST_PROCESSES];
} *board;

static struct team team;
static heap area;

/* Returns in each process. */
static void begin(uint32_t processes, size_t bytes) {
    REQUIRE(processes >= 1 && processes <= MOST_PROCESSES);
    board = shared_memory(sizeof *board);
    area = area_new(bytes);
    area_touch(area, bytes);
    team = team_start(processes);
    if (team.index != 0) area_touch(area, bytes);
}

struct timing {
    double pair_ns, least_share, longest_lap_ns;
};

static struct timing timing_of_all(void) {
    uint64_t start = UINT64_MAX, end = 0, calls = 0, fewest = UINT64_MAX, longest_lap = 0;
    for (uint32_t i = 0; i < team.size; i++) {
        if (board->of[i].start < start) start = board->of[i].start;
        if (board->of[i].end > end) end = board->of[i].end;
        if (board->of[i].calls < fewest) fewest = board->of[i].calls;
        if (board->of[i].longest_lap > longest_lap) longest_lap = board->of[i].longest_lap;
        calls += board->of[i].calls;
    }
    return (struct timing){2.0 * (end - start) / calls, (double)fewest * team.size / calls, longest_lap};
}

/* Every process runs laps until the time is up, or until a lap of any makes no calls. */
static struct timing time_laps(uint64_t (*lap)(void), uint64_t run_ns) {
    POKE(board->stopped, false);
    team_meet(&team);
    uint64_t start = now_ns(), now = start, calls = 0, longest_lap = 0, lap_calls;
    do {
        calls += lap_calls = lap();
        uint64_t lap_ns = now_ns() - now;
        now += lap_ns;
        if (lap_ns > longest_lap) longest_lap = lap_ns;
    } while (lap_calls > 0 && now - start < run_ns && !PEEK(board->stopped));
    POKE(board->stopped, true);
    board->of[team.index] = (__typeof__(*board->of)){start, now, calls, longest_lap};
    team_meet(&team);
    return timing_of_all();
}

/* Returns only in the first process. */
static void finish(double pair_ns) {
    board->highest_ends[team.index] = highest_end;
    team_end(&team);
    area_check(area);
    for (uint32_t i = 0; i < team.size; i++) {
        if (board->highest_ends[i] > highest_end) highest_end = board->highest_ends[i];
    }
    report("ns", pair_ns);
    report("used_bytes", highest_end - (uintptr_t)area);
}

static void finish_with_fairness(struct timing timing) {
    finish(timing.pair_ns);
    report("least_share", timing.least_share);
    report("longest_lap_ns", timing.longest_lap_ns);
}

/* Replay of a trace, by each process. */

static struct {
    const uint32_t *next, *end;
    uint64_t **slots;
    /* How much a process computes between its calls. */
    uint32_t work_steps;
} player;

/* A chain of multiplications, which touches no memory. */
INLINE void work(uint64_t value, uint32_t steps) {
    while (steps--) {
        value *= value;
        __asm__ volatile("" : "+r"(value));
    }
}

static uint64_t replay_lap(void) {
    if (player.end - player.next < LAP_CALLS) return 0;
    uint32_t steps = player.work_steps;
    for (const uint32_t *next = player.next, *end = next + LAP_CALLS; next < end; next++) {
        work(*next, steps);
        play_event(area, player.slots, *next);
    }
    player.next += LAP_CALLS;
    return LAP_CALLS;
}

/* The argument is `PROCESSES:WORK_STEPS:TRACE`. The trace is mapped, as the time to read it in
 * pieces could not be taken out of a run that several share. */
static void replay(uint64_t percent, const char *argument) {
    enum { WARM_UP_LAPS = 300 };
    uint32_t processes, work_steps;
    int path = 0;
    REQUIRE(sscanf(argument, "%u:%u:%n", &processes, &work_steps, &path) == 2 && path > 0);
    begin(processes, 48 * MIB);
    int file = open(argument + path, O_RDONLY);
    const struct trace_header *trace =
        mmap(NULL, lseek(file, 0, SEEK_END), PROT_READ, MAP_SHARED | MAP_POPULATE, file, 0);
    REQUIRE(trace != MAP_FAILED);
    player.next = (const uint32_t *)(trace + 1);
    player.end = player.next + trace->warm_up_events + trace->timed_events;
    player.slots = table_of(trace->slots, sizeof *player.slots);
    for (int lap = 0; lap < WARM_UP_LAPS; lap++) replay_lap();
    player.work_steps = work_steps;
    finish_with_fairness(time_laps(replay_lap, RUN_MS * percent * 10000));
    report("live_bytes", processes * trace->peak_live_bytes);
}

/* Binary trees: in each process one long-lived tree, and many short-lived ones of each depth. */

static int depth;

static uint64_t trees_lap(void) {
    uint64_t calls = 0;
    for (; calls < LAP_CALLS; calls += 2 * nodes_at(depth)) {
        REQUIRE(free_tree(area, grow_tree(area, depth)) == nodes_at(depth));
    }
    return calls;
}

/* Each depth is timed apart, so that all weigh the same however many trees a side gets through. */
static void trees(uint64_t percent, const char *processes) {
    enum { DEPTHS = (DEEPEST - SHALLOWEST) / 2 + 1 };
    begin(atoi(processes), (16 + 40 * atoi(processes)) * MIB);
    ESCAPE(grow_tree(area, DEEPEST));
    REQUIRE(free_tree(area, grow_tree(area, DEEPEST)) == nodes_at(DEEPEST));
    double sum_ns = 0;
    for (depth = SHALLOWEST; depth <= DEEPEST; depth += 2) {
        sum_ns += time_laps(trees_lap, RUN_MS * percent * 10000 / DEPTHS).pair_ns;
    }
    finish(sum_ns / DEPTHS);
    report("live_bytes", team.size * 2 * nodes_at(DEEPEST) * sizeof(struct node));
}

/* Random replacement, by each process among live blocks of its own. */

enum { LIVE_BLOCKS = 100000 };

static sized_block *live;
static uint64_t seed;

static uint64_t random_lap(void) {
    replace(area, live, LIVE_BLOCKS, random_next(&seed), LAP_CALLS / 2);
    return LAP_CALLS;
}

static void random_replacement(uint64_t percent, const char *processes) {
    enum { WARM_UP_LAPS = 800 };
    begin(atoi(processes), (16 + 20 * atoi(processes)) * MIB);
    live = table_of(LIVE_BLOCKS, sizeof *live);
    seed = 1 + team.index;
    for (size_t slot = 0; slot < LIVE_BLOCKS; slot++) live[slot] = new_random_block(area, &seed, slot);
    for (int lap = 0; lap < WARM_UP_LAPS; lap++) random_lap();
    finish_with_fairness(time_laps(random_lap, RUN_MS * percent * 10000));
    uint64_t live_bytes = 0;
    for (size_t slot = 0; slot < LIVE_BLOCKS; slot++) live_bytes += BYTES_OF(live[slot]);
    report("live_bytes", team.size * live_bytes);
}

/* One process allocates and another frees. Blocks cross in batches, so that the ring costs little. */

enum { BATCH_BLOCKS = 64 };

static struct ring {
    OWN_LINES uint64_t filled;
    OWN_LINES uint64_t emptied;
    OWN_LINES uint64_t *batches[][BATCH_BLOCKS];
} *ring;

static uint32_t ring_batches, least_bytes, most_bytes;

/* Waits for the other process to move its count on from `value`. False if it has stopped. */
static bool has_moved(const uint64_t *count, uint64_t value) {
    while (__atomic_load_n(count, __ATOMIC_ACQUIRE) == value) {
        if (PEEK(board->stopped)) return false;
        sched_yield();
    }
    return true;
}

static bool fill_batch(void) {
    if (!has_moved(&ring->emptied, ring->filled - ring_batches)) return false;
    uint64_t **batch = ring->batches[ring->filled % ring_batches];
    for (size_t i = 0; i < BATCH_BLOCKS; i++) {
        batch[i] = new_block(area, random_bytes(&seed, least_bytes, most_bytes), i);
    }
    __atomic_store_n(&ring->filled, ring->filled + 1, __ATOMIC_RELEASE);
    return true;
}

static bool empty_batch(void) {
    if (!has_moved(&ring->filled, ring->emptied)) return false;
    uint64_t **batch = ring->batches[ring->emptied % ring_batches];
    for (size_t i = 0; i < BATCH_BLOCKS; i++) free_block(area, batch[i], 0, i);
    __atomic_store_n(&ring->emptied, ring->emptied + 1, __ATOMIC_RELEASE);
    return true;
}

static uint64_t handed_lap(void) {
    uint64_t calls = 0;
    while (calls < LAP_CALLS && (team.index == 0 ? fill_batch() : empty_batch())) calls += BATCH_BLOCKS;
    return calls;
}

/* The argument is `2:RING_BLOCKS:LEAST_BYTES:MOST_BYTES`. */
static void handed(uint64_t percent, const char *argument) {
    uint32_t ring_blocks;
    REQUIRE(sscanf(argument, "2:%u:%u:%u", &ring_blocks, &least_bytes, &most_bytes) == 3);
    ring_batches = ring_blocks / BATCH_BLOCKS;
    REQUIRE(ring_batches > 0);
    ring = shared_memory(sizeof *ring + ring_batches * sizeof *ring->batches);
    begin(2, 48 * MIB);
    for (uint32_t blocks = 0; blocks < 2 * ring_blocks; blocks += LAP_CALLS) handed_lap();
    finish(time_laps(handed_lap, RUN_MS * percent * 10000).pair_ns);
}

int main(int argc, char **argv) {
    static const struct workload all[] = {
        {"replay", replay}, {"trees", trees}, {"random", random_replacement}, {"handed", handed}};
    return run_workload(argc, argv, all, COUNT_OF(all));
}
