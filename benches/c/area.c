/* Processes that replay a VM/SP trace in one area, and recovery from an owner's death. */
#include "area_sides.h"
#include "trace.h"
#include <signal.h>
#include <sys/prctl.h>
#include <sys/wait.h>

enum { MOST_PROCESSES = 8, WARM_UP_EVENTS = 300000, LAP_EVENTS = 1024, RUN_MS = 300 };

/* What the processes tell each other. Only `stopped` is touched while they are timed. */
struct board {
    uint32_t ready, stopped;
    struct {
        uint64_t start, end, events, longest_lap;
    } of[MOST_PROCESSES];
};

static void *shared_memory(size_t bytes) {
    int flags = MAP_SHARED | MAP_ANONYMOUS | MAP_NORESERVE;
    void *memory = mmap(NULL, bytes, PROT_READ | PROT_WRITE, flags, -1, 0);
    REQUIRE(memory != MAP_FAILED);
    return memory;
}

static pid_t start_child(void) {
    pid_t child = fork();
    REQUIRE(child >= 0);
    if (child == 0) prctl(PR_SET_PDEATHSIG, SIGKILL);
    return child;
}

/* How much a process computes between its calls. */
static uint32_t work_steps;

/* A chain of multiplications, which touches no memory. */
INLINE void work(uint64_t value) {
    for (uint32_t step = 0; step < work_steps; step++) {
        value *= value;
        __asm__ volatile("" : "+r"(value));
    }
}

INLINE void play(void *area, area_block *slots, const uint32_t *events, size_t count) {
    for (size_t i = 0; i < count; i++) {
        uint32_t event = events[i], slot = EVENT_SLOT(event), bytes = EVENT_BYTES(event);
        work(event);
        if (EVENT_FREES(event)) {
            uint32_t *words = area_address(area, slots[slot]);
            REQUIRE(words[0] == slot && words[bytes / 4 - 1] == slot);
            area_free(area, &slots[slot]);
        } else {
            area_alloc(area, &slots[slot], bytes);
            uint32_t *words = area_address(area, slots[slot]);
            words[0] = words[bytes / 4 - 1] = slot;
        }
    }
}

/* Plays until the time is up, or until any process has come to the end of the trace. */
static void take_part(void *area, const struct trace_header *trace, struct board *board,
                      uint32_t index, uint32_t processes, uint64_t run_ns) {
    const uint32_t *events = (const uint32_t *)(trace + 1);
    size_t next = WARM_UP_EVENTS, last = trace->warm_up_events + trace->timed_events - LAP_EVENTS;
    for (size_t i = 0; i < last; i += LAP_EVENTS) (void)*(const volatile uint32_t *)&events[i];
    area_block *slots = table_of(trace->slots, sizeof *slots);
    area_touch(area);
    play(area, slots, events, WARM_UP_EVENTS);
    __atomic_fetch_add(&board->ready, 1, __ATOMIC_SEQ_CST);
    while (__atomic_load_n(&board->ready, __ATOMIC_SEQ_CST) < processes) usleep(100);

    uint64_t start = now_ns(), now = start, longest_lap = 0;
    while (now - start < run_ns && next <= last && !__atomic_load_n(&board->stopped, __ATOMIC_RELAXED)) {
        play(area, slots, events + next, LAP_EVENTS);
        next += LAP_EVENTS;
        uint64_t lap = now_ns() - now;
        now += lap;
        if (lap > longest_lap) longest_lap = lap;
    }
    __atomic_store_n(&board->stopped, 1, __ATOMIC_RELAXED);
    board->of[index] = (__typeof__(*board->of)){start, now, next - WARM_UP_EVENTS, longest_lap};
}

/* The argument is `PROCESSES:WORK_STEPS:TRACE`. A side that cannot serve so many reports nothing. */
static void replay(uint64_t percent, const char *argument) {
    char *path;
    uint32_t processes = strtoul(argument, &path, 10);
    REQUIRE(processes >= 1 && processes <= MOST_PROCESSES && *path == ':');
    work_steps = strtoul(path + 1, &path, 10);
    REQUIRE(*path == ':');
    if (processes > 1 && !AREA_IS_SHARED) return;
    int file = open(path + 1, O_RDONLY);
    const void *trace = mmap(NULL, lseek(file, 0, SEEK_END), PROT_READ, MAP_SHARED, file, 0);
    REQUIRE(trace != MAP_FAILED);
    struct board *board = shared_memory(sizeof *board);
    void *area = area_new();

    uint64_t run_ns = RUN_MS * percent * 10000;
    for (uint32_t index = 1; index < processes; index++) {
        if (start_child() != 0) continue;
        take_part(area, trace, board, index, processes, run_ns);
        _exit(0);
    }
    take_part(area, trace, board, 0, processes, run_ns);
    for (int status; wait(&status) > 0;) REQUIRE(status == 0);
    area_check(area);

    uint64_t start = UINT64_MAX, end = 0, events = 0, fewest = UINT64_MAX, longest_lap = 0;
    for (uint32_t i = 0; i < processes; i++) {
        if (board->of[i].start < start) start = board->of[i].start;
        if (board->of[i].end > end) end = board->of[i].end;
        if (board->of[i].events < fewest) fewest = board->of[i].events;
        if (board->of[i].longest_lap > longest_lap) longest_lap = board->of[i].longest_lap;
        events += board->of[i].events;
    }
    report("ns", (double)(end - start) / events);
    report("least_share", (double)fewest * processes / events);
    report("longest_lap_ns", longest_lap);
}

/* The argument is the area's size in MiB. It is raw memory, as a file would reserve all of it. */
static void recover(uint64_t percent, const char *argument) {
#ifdef SIDE_RAW
    enum { LOCK_WORD = 8, BLOCK_BYTES = 256 << 10 };
    size_t bytes = strtoull(argument, NULL, 10) << 20;
    volatile uint64_t *words = shared_memory(bytes);
    void *area = (void *)words;
    REQUIRE(plm_area_init(area, bytes) == PLM_OK);
    for (size_t i = 2; i < bytes / BLOCK_BYTES; i++) REQUIRE(plm_area_alloc(area, BLOCK_BYTES - 16));

    uint64_t total_ns = 0, deaths = 1 + percent / 10;
    for (uint64_t counted = 0; counted < deaths;) {
        pid_t child = start_child();
        while (child == 0) plm_area_free(area, plm_area_alloc(area, 100));
        usleep(1000);
        REQUIRE(kill(child, SIGKILL) == 0 && waitpid(child, NULL, 0) == child);
        /* Only a death with the lock in hand counts. */
        if (words[LOCK_WORD] == 0) continue;
        uint64_t start = now_ns();
        REQUIRE(plm_area_count(area) != SIZE_MAX);
        total_ns += now_ns() - start;
        counted++;
    }
    area_check(area);
    report("ns", (double)total_ns / deaths);
#else
    (void)percent, (void)argument;
#endif
}

int main(int argc, char **argv) {
    static const struct workload all[] = {{"replay", replay}, {"recover", recover}};
    return run_workload(argc, argv, all, COUNT_OF(all));
}
