/* Of many waiters behind a stopped owner, only the watcher reads /proc. If it dies with the owner,
 * another still takes the lock within 100 ms. */
#include "support.h"

enum { BYTES = 1 << 20, PAGE = 64 << 10, WAITERS = 24, WINDOW_MS = 130, MOST_WINDOWS = 50 };

static char *area;
static pid_t waiters[WAITERS];

static void stop(int signal) { (void)signal, raise(SIGSTOP); }

static pid_t start_stopped_owner(void) {
    pid_t owner = fork_bound();
    if (owner == 0) {
        signal(SIGSEGV, stop);
        CHECK(mprotect(area + PAGE, PAGE, PROT_NONE) == 0);
        _exit(plm_area_check(area));
    }
    CHECK(WIFSTOPPED(wait_status(owner, WUNTRACED)) && thread_in(lock_of(area)) == owner);
    return owner;
}

/* How many read calls the process has made, or -1 if the kernel does not say. */
static long reads_of(pid_t process) {
    char path[32];
    long reads = -1;
    snprintf(path, sizeof path, "/proc/%d/io", process);
    FILE *io = fopen(path, "r");
    if (io && fscanf(io, "rchar: %*d wchar: %*d syscr: %ld", &reads) != 1) reads = -1;
    if (io) fclose(io);
    return reads;
}

/* A window outlasts the longest sleep twice over, so if all polled, each would read in every one.
 * A watcher that is delayed loses its post to another, so the first window need not show just one. */
static int find_the_only_reader(void) {
    for (int window = 0; window < MOST_WINDOWS; window++) {
        long before[WAITERS];
        int readers = 0, reader = 0;
        for (int i = 0; i < WAITERS; i++) before[i] = reads_of(waiters[i]);
        usleep(WINDOW_MS * 1000);
        for (int i = 0; i < WAITERS; i++)
            if (reads_of(waiters[i]) != before[i]) readers++, reader = i;
        if (readers == 1) return reader;
    }
    check_failed(__FILE__, __LINE__, "no window had just one reader");
}

static long recovery_ms(void) {
    area = shared_memory(BYTES);
    volatile long *first_served = shared_memory(sizeof *first_served);
    CHECK_EQ(plm_area_init(area, BYTES), PLM_OK);
    CHECK(plm_area_alloc(area, PAGE) && plm_area_alloc(area, 16));
    CHECK_EQ(plm_area_set_lock_wait(area, 60000), PLM_OK);
    pid_t owner = start_stopped_owner();
    for (int i = 0; i < WAITERS; i++) {
        if ((waiters[i] = fork_bound()) != 0) continue;
        CHECK_EQ(plm_area_count(area), 2);
        __sync_bool_compare_and_swap(first_served, 0, milliseconds());
        _exit(0);
    }
    for (int i = 0; i < WAITERS; i++) AWAIT(is_asleep(waiters[i]));
    int watcher = find_the_only_reader();
    CHECK_EQ(*first_served, 0);
    kill_child(waiters[watcher]);
    kill_child(owner);
    long death = milliseconds();
    for (int i = 0; i < WAITERS; i++)
        if (i != watcher) CHECK_EQ(wait_status(waiters[i], 0), 0);
    return *first_served - death;
}

int main(void) {
    if (reads_of(getpid()) < 0) return puts("skipped: no counts of reads") < 0;
    /* A loaded machine may delay any one try, so the median of seven counts. */
    for (int quick = 0, slow = 0; quick < 4;) {
        if (recovery_ms() < 100) quick++;
        else CHECK(++slow < 4);
    }
    return 0;
}
