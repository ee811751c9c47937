/* The cases in which a call on an area could take far longer than usual. */
#include "area_sides.h"
#include "team.h"

enum { PHASE_MS = 100, LAP_CALLS = 256 };

static uint64_t end_of_phase(uint64_t percent) { return now_ns() + PHASE_MS * percent * 10000; }

static void *touched_area(size_t bytes) {
    void *area = area_new(bytes);
    area_touch(area, bytes);
    return area;
}

/* Calls that are timed one by one. */
struct tally {
    uint64_t calls, total_ns, longest_ns;
};

static void count_call(struct tally *tally, uint64_t began) {
    uint64_t ns = now_ns() - began;
    tally->calls++;
    tally->total_ns += ns;
    if (ns > tally->longest_ns) tally->longest_ns = ns;
}

static void use_once(void *area, size_t bytes) {
    void *block = area_alloc(area, bytes);
    REQUIRE(block != NULL);
    area_free(area, block);
}

/* An area that is held at a share of the bytes that it took before it first refused a request. */

struct stock {
    void *area;
    struct held {
        uint64_t *block;
        size_t bytes;
    } *held;
    uint64_t count, bytes, goal_bytes, seed, requests, refusals;
    bool was_refused;
};

/* 16 B to 8 KiB, with as many requests in each doubling. */
INLINE void add_block(struct stock *stock) {
    size_t least = 16 << random_below(&stock->seed, 9);
    size_t bytes = least + 8 * random_below(&stock->seed, least / 8);
    uint64_t *block = area_alloc(stock->area, bytes);
    stock->requests++;
    stock->refusals += stock->was_refused = block == NULL;
    if (block == NULL) return;
    block[0] = block[bytes / 8 - 1] = bytes;
    stock->held[stock->count++] = (struct held){block, bytes};
    stock->bytes += bytes;
}

INLINE void drop_block(struct stock *stock) {
    struct held *held = &stock->held[random_below(&stock->seed, stock->count)];
    REQUIRE(held->block[0] == held->bytes);
    area_free(stock->area, held->block);
    stock->bytes -= held->bytes;
    *held = stock->held[--stock->count];
    stock->was_refused = false;
}

INLINE void step(struct stock *stock) {
    if (stock->was_refused || stock->bytes > stock->goal_bytes) drop_block(stock);
    else add_block(stock);
}

/* The mean time of a call. */
static double step_until(struct stock *stock, uint64_t end) {
    uint64_t began = now_ns(), now, calls = 0;
    do {
        for (int i = 0; i < LAP_CALLS; i++) step(stock);
        calls += LAP_CALLS;
    } while ((now = now_ns()) < end);
    return (double)(now - began) / calls;
}

/* The argument is the share, in percent. */
static void fullness(uint64_t percent, const char *share) {
    enum { AREA_BYTES = 64 * MIB, MOST_BLOCKS = AREA_BYTES / 16 }; /* Refusals favour small blocks. */
    REQUIRE(atoi(share) >= 1 && atoi(share) <= 100);
    struct stock stock = {.area = touched_area(AREA_BYTES), .seed = 1};
    stock.held = table_of(MOST_BLOCKS, sizeof *stock.held);
    while (!stock.was_refused) add_block(&stock);
    stock.goal_bytes = stock.bytes * atoi(share) / 100;
    while (stock.bytes > stock.goal_bytes) drop_block(&stock);
    step_until(&stock, end_of_phase(percent));

    stock.requests = stock.refusals = 0;
    report("ns", 2 * step_until(&stock, end_of_phase(percent)));
    report("refused_share", (double)stock.refusals / stock.requests);
    struct tally tally = {0};
    for (uint64_t end = end_of_phase(percent), began; (began = now_ns()) < end;) {
        step(&stock);
        count_call(&tally, began);
    }
    report("longest_ns", tally.longest_ns);
    area_check(stock.area);
}

/* A full area with many gaps, each a little too small for the request. */

enum { GAP_BYTES = 64, HEADER_BYTES = 16, REQUEST_BYTES = 96 };

static void be_refused(void *area) { REQUIRE(area_alloc(area, REQUEST_BYTES) == NULL); }

/* The area changes between the calls, so that none can repeat the last one's answer. */
static double mean_ns(void *area, void (*call)(void *), uint64_t percent) {
    struct tally tally = {0};
    for (uint64_t end = end_of_phase(percent / 2); tally.calls == 0 || now_ns() < end;) {
        use_once(area, GAP_BYTES);
        uint64_t began = now_ns();
        call(area);
        count_call(&tally, began);
    }
    return (double)tally.total_ns / tally.calls;
}

#ifdef AREA_IS_PLIMEM
static void get_info(void *area) {
    plm_area_info info;
    REQUIRE(plm_area_info_get(area, &info, sizeof info) == PLM_OK);
}
#endif

/* The argument is the number of gaps. */
static void gaps(uint64_t percent, const char *argument) {
    size_t bytes = 2 * strtoull(argument, NULL, 10) * (GAP_BYTES + HEADER_BYTES), count = 0;
    void *area = touched_area(bytes), **blocks = table_of(bytes / GAP_BYTES, sizeof *blocks);
    while ((blocks[count] = area_alloc(area, GAP_BYTES))) count++;
    for (size_t i = 0; i < count; i += 2) area_free(area, blocks[i]);

    /* Blocks need not come in the order of their addresses, so a few gaps may have merged. These
     * first requests also pay for any work that the frees put off. */
    struct tally first = {0};
    for (bool has_fitted = true; has_fitted;) {
        uint64_t began = now_ns();
        has_fitted = area_alloc(area, REQUEST_BYTES) != NULL;
        count_call(&first, began);
    }
    REQUIRE(first.calls < count / 20);
    report("first_ns", first.longest_ns);
    report("ns", mean_ns(area, be_refused, percent));
#ifdef AREA_IS_PLIMEM
    report("info_ns", mean_ns(area, get_info, percent));
#endif
    area_check(area);
}

#ifdef AREA_IS_PLIMEM
/* A neighbour's calls during a long one. */

struct watch {
    bool is_over;
    struct tally calls;
};

/* It keeps its blocks, so the area grows. It gives up in the end, as a long call that starts again
 * at each change might otherwise never return. */
static void be_neighbour(void *area, struct watch *watch, uint64_t percent) {
    enum { PAUSE_US = 200, PATIENCE_MS = 2000 };
    prctl(PR_SET_TIMERSLACK, 1);
    for (uint64_t end = now_ns() + PATIENCE_MS * percent * 10000; !PEEK(watch->is_over);) {
        uint64_t began = now_ns();
        if (began > end) return;
        REQUIRE(area_alloc(area, 16));
        count_call(&watch->calls, began);
        usleep(PAUSE_US);
    }
}

/* The argument is `check` or `write`. */
static void beside(uint64_t percent, const char *call) {
    enum { AREA_BYTES = 128 * MIB, BLOCKS = 3000000, HEAD_START_US = 2000 };
    bool writes = strcmp(call, "write") == 0;
    REQUIRE(writes || strcmp(call, "check") == 0);
    /* Unlike /dev/null, a file in memory takes time to accept the bytes. */
    int file = memfd_create("extent", 0);
    void *area = touched_area(AREA_BYTES);
    for (int i = 0; i < BLOCKS; i++) REQUIRE(area_alloc(area, 16));
    struct watch *watch = shared_memory(sizeof *watch);

    struct team team = team_start(2);
    area_touch(area, AREA_BYTES);
    use_once(area, 16); /* A process's first call is slow. */
    team_meet(&team);
    if (team.index == 0) {
        usleep(HEAD_START_US);
        uint64_t began = now_ns();
        REQUIRE((writes ? plm_area_write_fd(area, file) : plm_area_check(area)) == PLM_OK);
        report("ns", now_ns() - began);
        POKE(watch->is_over, true);
    } else {
        be_neighbour(area, watch, percent);
    }
    team_end(&team);
    report("longest_ns", watch->calls.longest_ns);
}

/* The first call after the lock's owner is killed. */

/* Too large for any cache of small blocks, so the call takes the main lock. */
enum { LOCKING_BYTES = 8 << 10 };

static void stop_self(int signal) {
    (void)signal;
    raise(SIGSTOP);
}

/* Contents are copied under the lock, so the child stops there at a page that it cannot read. */
static pid_t start_owner(void *area) {
    pid_t child = start_child();
    if (child == 0) {
        void *unreadable = mmap(NULL, 1, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
        signal(SIGSEGV, stop_self);
        plm_area_alloc_linked(area, LOCKING_BYTES, unreadable, 8, NULL, 0, NULL);
        _exit(1);
    }
    int status;
    REQUIRE(waitpid(child, &status, WUNTRACED) == child && WIFSTOPPED(status));
    return child;
}

/* The argument is the area's size in MiB. Run it on raw memory, as a file would reserve it all. */
static void recover(uint64_t percent, const char *argument) {
    enum { BLOCK_BYTES = 256 << 10 };
    size_t bytes = strtoull(argument, NULL, 10) * MIB;
    void *area = area_new(bytes);
    for (size_t i = 2; i < bytes / BLOCK_BYTES; i++) REQUIRE(area_alloc(area, BLOCK_BYTES - HEADER_BYTES));

    struct tally tally = {0};
    while (tally.calls <= percent / 10) {
        pid_t owner = start_owner(area);
        REQUIRE(kill(owner, SIGKILL) == 0 && waitpid(owner, NULL, 0) == owner);
        uint64_t began = now_ns();
        void *block = area_alloc(area, LOCKING_BYTES);
        count_call(&tally, began);
        REQUIRE(block != NULL);
        area_free(area, block);
    }
    area_check(area);
    report("ns", (double)tally.total_ns / tally.calls);
}

/* The cheapest pair of calls, which shows most of what a setting adds to every call. */
static void pair(uint64_t percent, const char *unused) {
    (void)unused;
    void *area = touched_area(MIB);
    use_once(area, 64);
    uint64_t end = end_of_phase(percent), began = now_ns(), now, pairs = 0;
    do {
        for (int i = 0; i < LAP_CALLS; i++) use_once(area, 64);
        pairs += LAP_CALLS;
    } while ((now = now_ns()) < end);
    report("ns", (double)(now - began) / pairs);
}
#endif

int main(int argc, char **argv) {
    static const struct workload all[] = {
        {"fullness", fullness}, {"gaps", gaps},
#ifdef AREA_IS_PLIMEM
        {"beside", beside}, {"recover", recover}, {"pair", pair},
#endif
    };
    return run_workload(argc, argv, all, COUNT_OF(all));
}
