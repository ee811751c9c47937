/* Four processes share an area, each at its own address, under kills, stops and timer signals:
 * first in raw memory, which is upgraded from version 1 meanwhile, then in a file. */
#include "support.h"
#include <pthread.h>
#include <stdatomic.h>
#include <sys/time.h>

enum { BYTES = 2 << 20, WORKERS = 4, SLOTS = 64, BURST_BYTES = 2000 };
enum { BLOWS_IN_VERSION_1 = 50, LEAST_BLOWS = 200, LEAST_MAIN_HITS = 25, LEAST_LANE_HITS = 6 };

/* A worker's records outlive it, and its successor goes on with them. */
struct user {
    struct slot { _Atomic size_t offset; size_t bytes; char fill; } slots[SLOTS];
    unsigned seed;
    atomic_int in_hand; /* How many blocks its deaths may have lost. */
};

static struct {
    struct { struct user program, handler, bursts; atomic_long turns; atomic_int thread; } workers[WORKERS];
    atomic_long handlers_run;
} *records;

static char *area;
static const char *path; /* NULL for raw memory. */
static int own;

static void check_slot(const struct slot *slot) {
    if (slot->offset) CHECK(is_filled(area + slot->offset, slot->fill, slot->bytes));
}

static char *take_out(struct slot *slot) {
    check_slot(slot);
    size_t offset = atomic_exchange(&slot->offset, 0);
    return offset ? area + offset : NULL;
}

static void fill_slot(struct slot *slot, char *block, size_t bytes, char fill) {
    CHECK(block);
    slot->bytes = bytes, slot->fill = fill;
    slot->offset = (char *)memset(block, fill, bytes) - area;
}

static void empty_slot(struct slot *slot) { CHECK_EQ(plm_area_free(area, take_out(slot)), PLM_OK); }

static void replace_a_block(struct user *user) {
    int i = rand_r(&user->seed) % SLOTS, way = rand_r(&user->seed) % 64, in_hand = way == 0 ? 2 : 1;
    struct slot *slot = &user->slots[i];
    size_t bytes = rand_r(&user->seed) % (i < 4 ? 8000 : 100), kept = slot->offset ? slot->bytes : 0;
    char *block;
    user->in_hand += in_hand;
    if (way == 0) {
        CHECK((block = plm_area_realloc(area, take_out(slot), bytes)));
        CHECK(is_filled(block, slot->fill, kept < bytes ? kept : bytes));
    } else {
        empty_slot(slot);
        block = way == 1 ? plm_area_alloc_aligned(area, bytes, 256) : plm_area_alloc(area, bytes);
        CHECK(way != 1 || (uintptr_t)block % 256 == 0);
    }
    fill_slot(slot, block, bytes, rand_r(&user->seed));
    user->in_hand -= in_hand;
}

/* More than a lane and the depot hold, so that subpools are handed over, merged and fetched. */
static void burst(struct user *user) {
    user->in_hand++;
    for (struct slot *slot = user->slots; slot < user->slots + SLOTS; slot++)
        if (!slot->offset) fill_slot(slot, plm_area_alloc(area, BURST_BYTES), BURST_BYTES, rand_r(&user->seed));
    for (struct slot *slot = user->slots; slot < user->slots + SLOTS; slot++) empty_slot(slot);
    user->in_hand--;
}

static void arm_timer(void) { setitimer(ITIMER_REAL, &(struct itimerval){{0, 0}, {0, 100}}, NULL); }

static void on_timer(int signal) {
    (void)signal;
    replace_a_block(&records->workers[own].handler);
    records->handlers_run++;
    arm_timer();
}

/* One worker in a file keeps the opening that it inherited. */
static void map_elsewhere(void) {
    if (!path) {
        char *elsewhere = (char *)shared_memory(2 * BYTES) + own * (64 << 10);
        CHECK((area = mremap(area, BYTES, BYTES, MREMAP_MAYMOVE | MREMAP_FIXED, elsewhere)) == elsewhere);
    } else {
        for (int i = 0; i < own; i++) CHECK((area = plm_area_file_open(path, 0, 0, NULL)));
    }
}

static void mask_timer(int how) {
    sigset_t timer;
    sigemptyset(&timer), sigaddset(&timer, SIGALRM);
    pthread_sigmask(how, &timer, NULL);
}

static void *work(void *unused) {
    records->workers[own].thread = syscall(SYS_gettid);
    mask_timer(SIG_UNBLOCK);
    arm_timer();
    for (;;) {
        replace_a_block(&records->workers[own].program);
        long turns = ++records->workers[own].turns;
        if (turns % 512 == 0) burst(&records->workers[own].bursts);
        if (turns % 2048 == 0) CHECK_EQ(plm_area_check(area), PLM_OK);
        if (turns % 8192 == 0) CHECK_EQ(plm_area_redef(area, BYTES), PLM_OK);
    }
    return unused;
}

/* A forked child inherits its parent's registration of rseq, but a new thread needs its own. */
static pid_t start_worker(int number) {
    pid_t child = fork_bound();
    if (child != 0) return child;
    own = number;
    map_elsewhere();
    signal(SIGALRM, on_timer);
    mask_timer(SIG_BLOCK);
    if (own % 2 == 0) work(NULL);
    CHECK(pthread_create(&(pthread_t){0}, NULL, work, NULL) == 0);
    for (;;) pause();
}

static void await_a_turn(int number, pid_t worker) {
    for (long turns = records->workers[number].turns; records->workers[number].turns == turns; usleep(100))
        CHECK_EQ(waitpid(worker, NULL, WNOHANG), 0);
}

enum holding { NOTHING, MAIN_LOCK, A_LANE, HOLDINGS };

/* Stops a worker, and tells what it has. If it is to go on, it must meanwhile keep that. */
static enum holding stop_worker(int number, pid_t worker, bool will_go_on) {
    stop_child(worker);
    struct table table = table_of(area);
    for (int lane = -1; lane < table.lanes; lane++) {
        size_t offset = lane < 0 ? LOCK_OFFSET : lane_offset(table, lane);
        uint64_t word = word_at(area, offset);
        if (thread_in(word) != records->workers[number].thread || kind_of(word) == OPEN_KIND) continue;
        if (will_go_on) usleep(5000), CHECK_EQ(word_at(area, offset), word);
        return lane < 0 ? MAIN_LOCK : A_LANE;
    }
    return NOTHING;
}

/* A blow at random seldom finds a lane taken, so it goes to one that has been preempted there. */
static int aim(int otherwise) {
    for (int lane = 0; lane < table_of(area).lanes; lane++)
        for (int i = 0; i < WORKERS; i++)
            if (records->workers[i].thread && thread_in(lane_owner(area, lane)) == records->workers[i].thread) return i;
    return otherwise;
}

static bool are_enough(const int hits[HOLDINGS]) {
    return hits[MAIN_LOCK] >= LEAST_MAIN_HITS && hits[A_LANE] >= LEAST_LANE_HITS;
}

static void storm(void) {
    records = shared_memory(sizeof *records);
    pid_t workers[WORKERS];
    for (int i = 0; i < WORKERS; i++) {
        records->workers[i].program.seed = i;
        records->workers[i].handler.seed = i + WORKERS;
        workers[i] = start_worker(i);
    }
    int killed[HOLDINGS] = {0}, stopped[HOLDINGS] = {0}, blow = 0;
    for (unsigned seed = 1; blow < LEAST_BLOWS || !are_enough(killed) || !are_enough(stopped); blow++) {
        if (blow == BLOWS_IN_VERSION_1) CHECK_EQ(plm_area_upgrade(area), PLM_OK);
        int i = rand_r(&seed) % WORKERS;
        await_a_turn(i, workers[i]);
        i = aim(i);
        if (blow % 2) {
            stopped[stop_worker(i, workers[i], true)]++;
            kill(workers[i], SIGCONT);
        } else {
            killed[stop_worker(i, workers[i], false)]++;
            kill_child(workers[i]);
            records->workers[i].thread = 0;
            workers[i] = start_worker(i);
        }
    }
    for (int i = 0; i < WORKERS; i++) kill_child(workers[i]);

    CHECK_EQ(plm_area_check(area), PLM_OK);
    size_t in_doubt = 0;
    for (int i = 0; i < 3 * WORKERS; i++) {
        typeof(&*records->workers) worker = &records->workers[i / 3];
        struct user *user = (struct user *[]){&worker->program, &worker->handler, &worker->bursts}[i % 3];
        for (int slot = 0; slot < SLOTS; slot++) empty_slot(&user->slots[slot]);
        in_doubt += user->in_hand;
    }
    CHECK(plm_area_count(area) <= in_doubt);
    CHECK(records->handlers_run > 0);
    fprintf(stderr, "%d blows, %ld handlers; killed and stopped: %d and %d with the main lock, %d and %d with a lane\n",
            blow, (long)records->handlers_run, killed[MAIN_LOCK], stopped[MAIN_LOCK], killed[A_LANE], stopped[A_LANE]);
}

int main(int count, char **arguments) {
    area = shared_memory(BYTES);
    CHECK_EQ(plm_area_init(area, BYTES), PLM_OK);
    downgrade(area);
    storm();

    path = "storm.area";
    CHECK((area = plm_area_file_open(path, BYTES, PLM_AREA_FILE_CREATE, NULL)));
    storm();
    CHECK_EQ(plm_area_file_close(area), PLM_OK);
    CHECK(unlink(path) == 0);
    return again_in_both_other_ways(count, arguments);
}
