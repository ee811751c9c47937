/* Once plm_area_redef has shrunk an area, its tail may be unmapped while other threads allocate,
 * though the lanes lay there. */
#include "support.h"
#include <pthread.h>
#include <stdatomic.h>
#ifdef __x86_64__
#include "../stepper.h"
#endif

enum { BYTES = 256 << 10, SHRUNK = BYTES / 2, SMALL = 48, THREADS = 3, SLOTS = 8, ROUNDS = 100 };

static char *area;

/* An inaccessible mapping faults like none, and keeps the addresses from other uses. */
static void map_tail(int access) {
    CHECK(mmap(area + SHRUNK, BYTES - SHRUNK, access, MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED, -1, 0) != MAP_FAILED);
}

static void grow(void) {
    map_tail(PROT_READ | PROT_WRITE);
    CHECK_EQ(plm_area_redef(area, BYTES), PLM_OK);
}

static atomic_bool is_over;

static void *churn(void *unused) {
    char *blocks[SLOTS] = {0};
    for (int turn = 0; !is_over || turn % SLOTS; turn++) {
        char **block = &blocks[turn % SLOTS];
        CHECK(!*block || is_filled(*block, turn % SLOTS, SMALL));
        CHECK_EQ(plm_area_free(area, *block), PLM_OK);
        CHECK((*block = plm_area_alloc(area, SMALL)));
        memset(*block, turn % SLOTS, SMALL);
    }
    for (int i = 0; i < SLOTS; i++) CHECK_EQ(plm_area_free(area, blocks[i]), PLM_OK);
    return unused;
}

static void among_running_threads(void) {
    pthread_t threads[THREADS];
    CHECK_EQ(plm_area_init(area, BYTES), PLM_OK);
    for (int i = 0; i < THREADS; i++) CHECK(pthread_create(&threads[i], NULL, churn, NULL) == 0);
    for (int round = 0; round < ROUNDS; round++) {
        AWAIT(table_of(area).end > SHRUNK);
        /* With many lanes, a block may lie in the tail until its turn comes. */
        AWAIT(plm_area_redef(area, SHRUNK) == PLM_OK);
        map_tail(PROT_NONE);
        usleep(100);
        grow();
    }
    is_over = true;
    for (int i = 0; i < THREADS; i++) CHECK(pthread_join(threads[i], NULL) == 0);
    CHECK_EQ(plm_area_count(area), 0);
    CHECK_EQ(plm_area_check(area), PLM_OK);
}

#ifdef __x86_64__
static int steps_left;
static atomic_bool is_held, is_released, has_ended;

/* Holds the thread after so many instructions, as a preemption would, unless it has a lane by then. */
static void on_trap(int signal, siginfo_t *info, void *argument) {
    (void)signal, (void)info;
    static _Thread_local const struct sequence *sequence;
    ucontext_t *context = argument;
    sequence = follow_sequence(sequence, context);
    bool has_lock = locks_of(area), is_time = steps_left-- == 0;
    set_stepping(context, !has_lock && !is_time);
    if (has_lock || !is_time) return;
    if (sequence) context->uc_mcontext.gregs[REG_RIP] = sequence->abort;
    is_held = true;
    AWAIT(is_released);
}

static void *stepped_call(void *unused) {
    for (int i = 0; i < 2; i++) CHECK_EQ(plm_area_free(area, plm_area_alloc(area, SMALL)), PLM_OK);
    CHECK_EQ(table_of(area).end, BYTES);
    raise(SIGTRAP);
    CHECK(plm_area_alloc(area, SMALL));
    has_ended = true;
    return unused;
}

static void beside_a_thread_on_its_way_to_a_lane(void) {
    int shrunk = 0;
    give_up_waits();
    handle(SIGTRAP, on_trap, 0);
    for (int step = 0; step == 0 || is_held; step++) {
        pthread_t thread;
        map_tail(PROT_READ | PROT_WRITE);
        CHECK(plm_area_init(area, BYTES) == PLM_OK && plm_area_set_lock_wait(area, 1) == PLM_OK);
        steps_left = step, is_held = is_released = has_ended = false;
        CHECK(pthread_create(&thread, NULL, stepped_call, NULL) == 0);
        AWAIT(is_held || has_ended);
        /* A thread that cannot be restarted is waited for. */
        plm_status status = plm_area_redef(area, SHRUNK);
        CHECK(status == PLM_OK || (status == PLM_AREA_LOCK_WAIT && !has_rseq()));
        if (status == PLM_OK) map_tail(PROT_NONE), shrunk += is_held;
        is_released = true;
        CHECK(pthread_join(thread, NULL) == 0);
        CHECK_EQ(plm_area_count(area), 1);
        CHECK_EQ(plm_area_check(area), PLM_OK);
    }
    CHECK(shrunk > 0);
    fprintf(stderr, "shrunk after %d instructions\n", shrunk);
}
#endif

int main(int count, char **arguments) {
    area = mmap(NULL, BYTES, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    CHECK(area != MAP_FAILED);
    among_running_threads();
#ifdef __x86_64__
    beside_a_thread_on_its_way_to_a_lane();
#endif
    return again_without_rseq(count, arguments);
}
