/* Waiters sleep, are woken, notice a death soon, and are not overtaken for ever. */
#include "support.h"
#include <setjmp.h>
#include <stdatomic.h>
#include <sys/time.h>

enum { BYTES = 1 << 20, PAGE = 64 << 10 };

static char *area;
static sigjmp_buf escape;

static void jump(int signal) { siglongjmp(escape, signal); }

/* Leaves this thread with the lock, by jumping out of a call's first read of a block. */
static void hold_lock(void) {
    signal(SIGSEGV, jump);
    CHECK(mprotect(area + PAGE, PAGE, PROT_NONE) == 0);
    if (!sigsetjmp(escape, 1)) plm_area_check(area);
    CHECK(mprotect(area + PAGE, PAGE, PROT_READ | PROT_WRITE) == 0);
    signal(SIGSEGV, SIG_DFL);
    CHECK(lock_of(area) != 0);
}

static void fresh_area(void) {
    area = shared_memory(BYTES);
    CHECK_EQ(plm_area_init(area, BYTES), PLM_OK);
    CHECK(plm_area_alloc(area, PAGE) && plm_area_alloc(area, 16));
}

static void await_starving_waiter(void) {
    AWAIT(word_at(area, BELL_OFFSET) & STARVING);
}

static void waiters_sleep(void) {
    enum { WAIT_MS = 500 };
    fresh_area();
    hold_lock();
    pid_t waiter = fork_bound();
    if (waiter == 0) {
        CHECK_EQ(plm_area_count(area), 2);
        CHECK(clock() < CLOCKS_PER_SEC / 1000 * WAIT_MS / 10);
        _exit(0);
    }
    usleep(WAIT_MS * 1000);
    CHECK_EQ(waitpid(waiter, NULL, WNOHANG), 0);
    CHECK_EQ(plm_area_count(area), 2);
    CHECK_EQ(wait_status(waiter, 0), 0);
}

/* How long a call takes after the owner's death, if it has by then waited for `wait_ms`. */
static long recovery_ms(int wait_ms) {
    fresh_area();
    volatile long *death = shared_memory(sizeof *death);
    pid_t owner = fork_bound();
    if (owner == 0) {
        hold_lock();
        usleep(wait_ms * 1000);
        *death = milliseconds();
        raise(SIGKILL);
    }
    while (lock_of(area) == 0) usleep(200);
    CHECK_EQ(plm_area_count(area), 2);
    long recovery = milliseconds();
    CHECK(*death != 0);
    CHECK_EQ(wait_status(owner, 0), SIGKILL);
    return recovery - *death;
}

/* A loaded machine may delay any one try, so the median of seven counts. */
static void a_death_is_noticed_within_100_ms(void) {
    for (int wait_ms = 0; wait_ms <= 400; wait_ms += 400) {
        for (int quick = 0, slow = 0; quick < 4;) {
            if (recovery_ms(wait_ms) < 100) quick++;
            else CHECK(++slow < 4);
        }
    }
}

/* The holder lets go and takes the lock again at once, far sooner than a sleeper can wake. Yet the
 * starving waiter has gone first. A turn can be missed while it is up to judge the owner. */
static void a_starving_waiter_goes_before_the_running_thread(void) {
    enum { ROUNDS = 20 };
    int served_first = 0;
    for (int round = 0; round < ROUNDS; round++) {
        fresh_area();
        hold_lock();
        pid_t waiter = fork_bound();
        if (waiter == 0) _exit(plm_area_alloc(area, 16) == NULL);
        await_starving_waiter();
        usleep(1000);
        CHECK_EQ(plm_area_count(area), 2);
        served_first += plm_area_count(area) == 3;
        CHECK_EQ(wait_status(waiter, 0), 0);
    }
    fprintf(stderr, "served first in %d of %d rounds\n", served_first, ROUNDS);
    CHECK(served_first > ROUNDS / 2);
}

/* Each worker goes on until all have had their turns, so one that starved would hang the test. */
static void all_get_their_turns(void) {
    enum { WORKERS = 8, TURNS = 300, BLOCKS = 3000 };
    fresh_area();
    for (int i = 0; i < BLOCKS; i++) CHECK(plm_area_alloc(area, 16));
    atomic_int *satisfied = shared_memory(sizeof *satisfied);
    pid_t workers[WORKERS];
    for (int i = 0; i < WORKERS; i++) {
        if ((workers[i] = fork_bound()) != 0) continue;
        for (long turns = 1; *satisfied < WORKERS; *satisfied += turns++ == TURNS)
            CHECK_EQ(plm_area_check(area), PLM_OK);
        _exit(0);
    }
    for (int i = 0; i < WORKERS; i++) CHECK_EQ(wait_status(workers[i], 0), 0);
}

static int lowest_free_descriptor(void) {
    int descriptor = dup(STDERR_FILENO);
    close(descriptor);
    return descriptor;
}

/* A waiter reads /proc to judge the owner. It first does so after a millisecond. */
static void jumping_out_of_a_wait_leaks_nothing(void) {
    fresh_area();
    hold_lock();
    pid_t waiter = fork_bound();
    if (waiter == 0) {
        int descriptor = lowest_free_descriptor();
        signal(SIGALRM, jump);
        for (volatile int delay = 1000; delay < 1400; delay += 2) {
            if (sigsetjmp(escape, 1)) continue;
            setitimer(ITIMER_REAL, &(struct itimerval){{0, 0}, {0, delay}}, NULL);
            plm_area_count(area);
            CHECK(!"the lock was taken from its live owner");
        }
        CHECK_EQ(lowest_free_descriptor(), descriptor);
        _exit(0);
    }
    CHECK_EQ(wait_status(waiter, 0), 0);
    CHECK_EQ(plm_area_count(area), 2);
}

int main(void) {
    waiters_sleep();
    a_death_is_noticed_within_100_ms();
    a_starving_waiter_goes_before_the_running_thread();
    all_get_their_turns();
    jumping_out_of_a_wait_leaks_nothing();
    return 0;
}
