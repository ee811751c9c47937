/* Holders that are stopped, die, jump, fork or are interrupted. */
#include "stage.h"
#include <pthread.h>
#include <setjmp.h>

static int32_t continue_at_third(plm_condition_info *info, void *holder) {
    CHECK(info->cause == PLM_AREA_LOCK_WAIT && info->area == area);
    if (++raised == 3) kill(*(pid_t *)holder, SIGCONT);
    return PLM_RETRY;
}

static void stopped_holder_is_not_robbed(void) {
    pid_t holder = stopped_holder(1);
    OK(plm_area_set_lock_wait(area, 30));
    establish(PLM_CONDITION_AREA_LOCK_WAIT, note_and_fail, NULL);
    long start = milliseconds();
    CHECK_EQ(plm_txn_begin(&txn, area, &home->latch), PLM_AREA_LOCK_WAIT);
    CHECK(milliseconds() - start >= 30 && raised == 1 && told.condition == PLM_CONDITION_AREA_LOCK_WAIT);
    CHECK_EQ(plm_latch_clear(area, &home->latch), PLM_AREA_OWNER_ALIVE);
    CHECK(home->words[0] == 1 && plm_area_count(area) == 2);
    establish(PLM_CONDITION_AREA_LOCK_WAIT, continue_at_third, &holder);
    CHECK(committed_word() == 1 && raised >= 3);
    CHECK_EQ(wait_status(holder, 0), 0);
}

static void holder_blocks_nothing_else(void) {
    static _Alignas(16) char copy[BYTES];
    pid_t holder = stopped_holder(1);
    OK(plm_area_set_lock_wait(area, 0));
    give_up_waits();
    for (size_t bytes = 100; bytes <= 10000; bytes *= 100) OK(plm_area_free(area, plm_area_alloc(area, bytes)));
    CHECK(plm_area_named(area, "name", 8, NULL) && plm_area_count(area) == 3);
    OK(plm_area_check(area));
    OK(plm_txn_begin(&txn, area, &home->other));
    set_word(&txn, &home->last, 2);
    OK(plm_txn_commit(&txn));

    OK(plm_area_init(copy, BYTES));
    OK(plm_area_assign(copy, area));
    kill_child(holder);
    home = (void *)(copy + ((char *)home - area));
    area = copy;
    CHECK(home->words[0] == 0 && home->last == 2 && plm_area_count(area) == 2);
    CHECK_EQ(latch_word(&home->latch, LATCH_LOCK), 0);
}

/* The clock runs from a death that comes once the waiter naps at its longest. A busy machine can
 * delay any one round, so it takes the first that is in time. */
static void dead_holder_is_repaired_in_100_ms(void) {
    long *death = shared_memory(sizeof *death);
    for (int round = 0;; round++) {
        CHECK(round < 20);
        pid_t holder = stopped_holder(1), killer = fork_bound();
        if (killer == 0) {
            usleep(80000);
            *death = milliseconds();
            _exit(kill(holder, SIGKILL));
        }
        CHECK_EQ(committed_word(), 0);
        long delay = milliseconds() - *death;
        CHECK(plm_area_count(area) == 1 && wait_status(holder, 0) == SIGKILL && wait_status(killer, 0) == 0);
        if (delay <= 100) return;
    }
}

static void dead_holder_is_cleared(void) {
    kill_child(stopped_holder(1));
    CHECK_EQ(home->words[0], 1);
    OK(plm_latch_clear(area, &home->latch));
    CHECK(home->words[0] == 0 && plm_area_count(area) == 1 && latch_word(&home->latch, LATCH_LOCK) == 0);
}

static void *leave_open(void *unused) {
    plm_txn lost;
    OK(plm_txn_begin(&lost, area, &home->latch));
    set_word(&lost, home->words, 1);
    return unused;
}

static void thread_ends(void) {
    pthread_t thread;
    CHECK(pthread_create(&thread, NULL, leave_open, NULL) == 0 && pthread_join(thread, NULL) == 0);
    CHECK(home->words[0] == 1 && committed_word() == 0);
}

static jmp_buf escape;

static int32_t jump(plm_condition_info *info, void *unused) {
    (void)info, (void)unused;
    longjmp(escape, 1);
}

static void jumps_leave_it_open(void) {
    begin();
    set_word(&txn, home->words, 1);
    establish(PLM_CONDITION_AREA, jump, NULL);
    if (setjmp(escape) == 0) plm_txn_alloc(&txn, BYTES), CHECK(!"it jumps");
    set_word(&txn, home->words, 2);
    OK(plm_txn_commit(&txn));

    leave_open(NULL);
    CHECK_EQ(plm_txn_begin(&txn, area, &home->latch), PLM_LATCH_HELD);
    OK(plm_latch_clear(area, &home->latch));
    CHECK_EQ(committed_word(), 2);
}

static void child_waits_for_its_parent(void) {
    begin();
    set_word(&txn, home->words, 1);
    pid_t child = fork_bound();
    if (child == 0) {
        CHECK_EQ(plm_txn_abort(&txn), PLM_TXN_ENDED);
        _exit(committed_word() != 2);
    }
    AWAIT(is_asleep(child));
    home->words[0] = 2;
    OK(plm_txn_commit(&txn));
    CHECK_EQ(wait_status(child, 0), 0);
}

static void on_signal(int signal) {
    (void)signal;
    plm_txn own;
    CHECK_EQ(plm_txn_begin(&own, area, &home->latch), PLM_LATCH_HELD);
    OK(plm_area_free(area, plm_area_alloc(area, 100)));
    OK(plm_txn_begin(&own, area, &home->other));
    set_word(&own, &home->last, 2);
    OK(plm_txn_commit(&own));
}

static void handler_has_its_own_transaction(void) {
    signal(SIGUSR1, on_signal);
    begin();
    set_word(&txn, home->words, 1);
    raise(SIGUSR1);
    OK(plm_txn_abort(&txn));
    CHECK(home->words[0] == 0 && home->last == 2);
}

static void (*test)(void);

static void in_memory(void) { set_stage(), test(); }

static void in_file(void) {
    char path[32];
    memory_file(path);
    set_stage_in(opened(path, BYTES, PLM_AREA_FILE_CREATE));
    test();
}

int main(void) {
    void (*const tests[])(void) = {
        stopped_holder_is_not_robbed, holder_blocks_nothing_else, dead_holder_is_repaired_in_100_ms, dead_holder_is_cleared,
        thread_ends, jumps_leave_it_open, child_waits_for_its_parent, handler_has_its_own_transaction,
    };
    for (size_t i = 0; i < sizeof tests / sizeof *tests; i++) {
        test = tests[i];
        CHECK_IN_CHILD(in_memory);
        CHECK_IN_CHILD(in_file);
    }
}
