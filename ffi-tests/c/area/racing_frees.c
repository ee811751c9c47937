/* Of two frees of one block, exactly one succeeds. The first is held after each of its stores while
 * a process, a thread or its own handler makes the second. Then it goes on, dies or jumps out. */
#include "support.h"
#ifndef __x86_64__
int main(void) { return puts("skipped: no trap flag") < 0; }
#else
#include "stores.h"
#include <pthread.h>
#include <setjmp.h>

enum { BYTES = 96 << 10, SMALL = 48, MEDIUM = 400, LARGE = 5000, UNKNOWN = -1 };

enum rival { PROCESS, THREAD, HANDLER };
enum fate { GOES_ON, DIES, JUMPS };
enum twist {
    PLAIN,
    LINKED_SECOND,  /* The rival takes the main lock. */
    STRANGE_FIRST,  /* The first caller cannot read /proc, so it has no lane and takes the main lock. */
    SHRINKING_FIRST /* It only resizes the block, so the rival frees that in any case. */
};

static struct race {
    enum rival rival;
    enum fate fate;
    size_t bytes;
    enum twist twist;
} race;

static volatile struct progress { int first, second, rival_thread; bool is_held, is_released; } *progress;

/* The first caller has a mapping of its own, which the watch protects. */
static char *area, *watched;
static size_t offset;
static int stores_left;
static sigjmp_buf escape;

static void *free_second(void *unused) {
    progress->rival_thread = syscall(SYS_gettid);
    progress->second = race.twist == LINKED_SECOND ? plm_area_free_linked(area, offset, NULL, 0)
                                                   : plm_area_free(area, area + offset);
    return unused;
}

static void on_signal(int signal) {
    if (race.rival == HANDLER) free_second(NULL);
    if (race.fate == JUMPS) siglongjmp(escape, signal);
}

static bool hold_in_time(ucontext_t *context) {
    if (stores_left-- > 0) return true;
    progress->is_held = true;
    if (race.rival != HANDLER) AWAIT(progress->is_released);
    if (race.fate == DIES) race.rival == THREAD ? syscall(SYS_exit, 0) : kill(getpid(), SIGKILL);
    /* Otherwise it goes on inside its sequence, as if the rival had run on another processor. */
    if (race.fate == JUMPS || race.rival == HANDLER) interrupt_watched(context, SIGUSR1);
    return false;
}

static void *free_first(void *unused) {
    if (race.twist == STRANGE_FIRST) CHECK(filter_calls(SYS_openat, SECCOMP_RET_ERRNO | EACCES, SECCOMP_RET_ALLOW));
    /* A thread's first call is not the usual one. */
    CHECK_EQ(plm_area_free(watched, plm_area_alloc(watched, SMALL)), PLM_OK);
    watch_stores(watched, BYTES, hold_in_time);
    if (sigsetjmp(escape, 1)) CHECK(plm_area_count(watched) != SIZE_MAX);
    else if (race.twist != SHRINKING_FIRST) progress->first = plm_area_free(watched, watched + offset);
    else progress->first = plm_area_realloc(watched, watched + offset, 1) ? PLM_OK : plm_last_status();
    protect_watched(PROT_READ | PROT_WRITE);
    return unused;
}

struct caller { pid_t process; pthread_t thread; };

static struct caller start(void *(*call)(void *)) {
    struct caller caller = {0};
    if (race.rival == THREAD) CHECK(pthread_create(&caller.thread, NULL, call, NULL) == 0);
    else if ((caller.process = fork_bound()) == 0) _exit(call(NULL) != NULL);
    return caller;
}

static void join(struct caller caller, int status) {
    if (caller.process) CHECK_EQ(wait_status(caller.process, 0), status);
    else CHECK(pthread_join(caller.thread, NULL) == 0);
}

static bool rival_waits(void) {
    return progress->rival_thread && (thread_in(lock_of(area)) == progress->rival_thread ||
                                      word_at(area, BELL_OFFSET) != 0) && is_asleep(progress->rival_thread);
}

/* Gives the block a live neighbour on each side, and the area an open lane. */
static void set_stage(void) {
    CHECK_EQ(plm_area_init(area, BYTES), PLM_OK);
    char *spare = plm_area_alloc(area, SMALL);
    CHECK(plm_area_alloc(area, SMALL));
    offset = (char *)memset(plm_area_alloc(area, race.bytes), -1, race.bytes) - area;
    CHECK(plm_area_alloc(area, SMALL));
    CHECK_EQ(plm_area_free(area, spare), PLM_OK);
    CHECK_EQ(plm_area_free(area, plm_area_alloc(area, SMALL)), PLM_OK);
    *progress = (struct progress){.first = UNKNOWN, .second = UNKNOWN};
}

/* Counts the outcome, and tells whether the first call had that many stores. */
static bool race_at(int store, int wins[2]) {
    set_stage();
    stores_left = store;
    struct caller first = start(free_first);
    AWAIT(progress->is_held || progress->first != UNKNOWN);
    if (!progress->is_held) return join(first, 0), false;
    if (race.twist == STRANGE_FIRST && store == 0) CHECK_EQ(kind_of(lock_of(area)), STRANGER_KIND);
    if (race.rival != HANDLER) {
        struct caller second = start(free_second);
        AWAIT(progress->second != UNKNOWN || rival_waits());
        progress->is_released = true;
        join(second, 0);
    }
    join(first, race.fate == DIES ? SIGKILL : 0);
    CHECK(mprotect(watched, BYTES, PROT_READ | PROT_WRITE) == 0);

    bool second_won = progress->second == PLM_OK;
    CHECK(second_won || progress->second == PLM_DOUBLE_FREE);
    if (race.twist == SHRINKING_FIRST) CHECK(second_won && (progress->first == PLM_OK || progress->first == PLM_DOUBLE_FREE));
    else if (race.fate == GOES_ON) CHECK_EQ(progress->first, second_won ? PLM_DOUBLE_FREE : PLM_OK);
    CHECK_EQ(plm_area_count(area), 2);
    CHECK_EQ(plm_area_check(area), PLM_OK);
    CHECK_EQ(plm_area_free(area, area + offset), PLM_DOUBLE_FREE);
    wins[race.twist == SHRINKING_FIRST ? progress->first != PLM_OK : second_won]++;
    return true;
}

static void race_everywhere(void) {
    int wins[2] = {0};
    fprintf(stderr, "rival %d, fate %d, %zu bytes, twist %d: ", race.rival, race.fate, race.bytes, race.twist);
    for (int store = 0; race_at(store, wins); store++) {}
    fprintf(stderr, "the first won %d, the second %d\n", wins[0], wins[1]);
    CHECK(wins[0] > 0);
    /* A rival that needs the main lock waits for a call that goes on, and a mask makes a handler wait. */
    bool can_overtake = race.rival != HANDLER && race.bytes == SMALL && race.twist == PLAIN;
    if (race.fate == DIES || can_overtake || (has_rseq() && race.rival == HANDLER)) CHECK(wins[1] > 0);
}

int main(int count, char **arguments) {
    area = shared_memory(BYTES);
    CHECK((watched = mremap(area, 0, BYTES, MREMAP_MAYMOVE)) != MAP_FAILED);
    progress = shared_memory(sizeof *progress);
    signal(SIGUSR1, on_signal);
    for (enum rival rival = PROCESS; rival <= HANDLER; rival++) {
        for (enum fate fate = GOES_ON; fate <= JUMPS; fate++) {
            if (rival == HANDLER && fate == DIES) continue;
            race = (struct race){rival, fate, SMALL, PLAIN}, race_everywhere();
            race = (struct race){rival, fate, SMALL, LINKED_SECOND}, race_everywhere();
            race = (struct race){rival, fate, LARGE, PLAIN}, race_everywhere();
        }
    }
    race = (struct race){PROCESS, GOES_ON, SMALL, STRANGE_FIRST}, race_everywhere();
    race = (struct race){PROCESS, GOES_ON, MEDIUM, SHRINKING_FIRST}, race_everywhere();
    return again_without_rseq(count, arguments);
}
#endif
