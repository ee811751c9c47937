/* Up to 250 processes on a few cores, each replacing its own few blocks in one area. One more
 * process only keeps the time, so a crowd that all but stands still is measured like any other. */
#include "area_sides.h"
#include "loads.h"
#include "team.h"
#include <sched.h>

enum { MOST_PROCESSES = 250, LIVE_BLOCKS = 8 };

/* The live blocks take at most 40 MiB, which leaves any side room to spare. */
#define AREA_BYTES (256 * MIB)

/* Reading the clock would slow the calls, so the mean and the longest have a phase each. */
enum phase { COUNTING, CLOCKING, OVER };

static struct board {
    enum phase phase;
    uint64_t clocking_began;
    struct {
        OWN_LINES uint64_t calls;
        uint64_t longest_ns, used_bytes;
    } of[MOST_PROCESSES];
} *board;

static uint32_t processes, least_bytes, most_bytes;

/* The first `count` of the cores that this process may use. False if there are fewer. */
static bool choose_cores(cpu_set_t *cores, int count) {
    REQUIRE(sched_getaffinity(0, sizeof *cores, cores) == 0);
    for (int core = CPU_SETSIZE - 1; CPU_COUNT(cores) > count; core--) CPU_CLR(core, cores);
    return CPU_COUNT(cores) == count;
}

INLINE uint64_t *next_block(heap area, uint64_t *seed, size_t slot) {
    return new_block(area, random_bytes(seed, least_bytes, most_bytes), slot);
}

static void take_part(heap area, uint64_t **live, uint64_t seed, uint32_t index) {
    for (uint64_t calls = 0; PEEK(board->phase) == COUNTING;) {
        size_t slot = random_below(&seed, LIVE_BLOCKS);
        free_block(area, live[slot], 0, slot);
        live[slot] = next_block(area, &seed, slot);
        POKE(board->of[index].calls, calls += 2);
    }
    /* A call that was under way may outlast the whole phase, so its part in the phase counts. */
    __atomic_thread_fence(__ATOMIC_ACQUIRE);
    uint64_t longest = now_ns() - board->clocking_began;
    for (uint64_t began = now_ns(); PEEK(board->phase) == CLOCKING;) {
        size_t slot = random_below(&seed, LIVE_BLOCKS);
        free_block(area, live[slot], 0, slot);
        uint64_t freed = now_ns();
        live[slot] = next_block(area, &seed, slot);
        uint64_t allocated = now_ns();
        if (freed - began > longest) longest = freed - began;
        if (allocated - freed > longest) longest = allocated - freed;
        began = allocated;
    }
    board->of[index].longest_ns = longest;
}

static uint64_t all_calls(void) {
    uint64_t calls = 0;
    for (uint32_t i = 0; i < processes; i++) calls += PEEK(board->of[i].calls);
    return calls;
}

/* Returns the mean time of a call. A phase grows with the queue for a core: the crowd has gathered
 * when each has had a slice of time, and a call that is preempted lasts a whole turn of the queue. */
static double keep_time(uint32_t queue, uint64_t percent) {
    enum { LEAST_MS = 40, GATHERING_MS_EACH = 3, COUNTING_MS_EACH = 2, CLOCKING_MS_EACH = 5 };
    uint64_t us_in_ms = 10 * percent;
    usleep((LEAST_MS + GATHERING_MS_EACH * queue) * us_in_ms);
    uint64_t began = now_ns(), before = all_calls();
    usleep((LEAST_MS + COUNTING_MS_EACH * queue) * us_in_ms);
    uint64_t calls = all_calls() - before, ns = now_ns() - began;
    board->clocking_began = now_ns();
    __atomic_thread_fence(__ATOMIC_RELEASE);
    POKE(board->phase, CLOCKING);
    usleep((LEAST_MS + CLOCKING_MS_EACH * queue) * us_in_ms);
    POKE(board->phase, OVER);
    return (double)ns / (calls ? calls : 1);
}

/* To map the whole area in each of 250 processes would take longer than the run. */
static void touch_used_part(heap area) {
    size_t used = 0;
    for (uint32_t i = 0; i < processes; i++) {
        if (board->of[i].used_bytes > used) used = board->of[i].used_bytes;
    }
    size_t with_slack = used + used / 4 + MIB;
    area_touch(area, with_slack < AREA_BYTES ? with_slack : AREA_BYTES);
}

static void join_crowd(heap area, const struct team *team, const cpu_set_t *cores) {
    uint64_t *live[LIVE_BLOCKS], seed = team->index;
    uint32_t index = team->index - 1;
    for (size_t slot = 0; slot < LIVE_BLOCKS; slot++) live[slot] = next_block(area, &seed, slot);
    board->of[index].used_bytes = highest_end - (uintptr_t)area;
    team_meet(team);
    touch_used_part(area);
    REQUIRE(sched_setaffinity(0, sizeof *cores, cores) == 0);
    team_meet(team);
    take_part(area, live, seed, index);
}

/* The argument is `PROCESSES:CORES:LEAST_BYTES:MOST_BYTES`. With too few cores it reports nothing. */
static void crowd(uint64_t percent, const char *argument) {
    int core_count;
    REQUIRE(sscanf(argument, "%u:%d:%u:%u", &processes, &core_count, &least_bytes, &most_bytes) == 4);
    REQUIRE(processes >= 1 && processes <= MOST_PROCESSES && core_count >= 1);
    cpu_set_t cores;
    if (!choose_cores(&cores, core_count)) return;
    board = shared_memory(sizeof *board);
    heap area = area_new(AREA_BYTES);

    struct team team = team_start(1 + processes);
    double ns = 0;
    if (team.index == 0) {
        team_meet(&team); /* All have their blocks. */
        team_meet(&team); /* All are on their cores. */
        ns = keep_time(processes / core_count, percent);
    } else {
        join_crowd(area, &team, &cores);
    }
    /* Exits are slow, and would lengthen the calls that are still under way. */
    team_meet(&team);
    team_end(&team);
    area_check(area);

    uint64_t longest = 0;
    for (uint32_t i = 0; i < processes; i++) {
        if (board->of[i].longest_ns > longest) longest = board->of[i].longest_ns;
    }
    report("ns", ns);
    report("longest_ns", longest);
}

int main(int argc, char **argv) {
    static const struct workload all[] = {{"crowd", crowd}};
    return run_workload(argc, argv, all, COUNT_OF(all));
}
