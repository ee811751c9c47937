/* plm_txn_wait: it misses no commit, sleeps soundly, and outlives other waiters and wakers. */
#include "stage.h"
#include <sys/resource.h>

/* A child that waits, with no time limit, until the first word is not 0. */
static pid_t sleeping_waiter(void) {
    pid_t child = fork_bound();
    if (child == 0) {
        begin();
        set_word(&txn, &home->first, getpid());
        while (home->words[0] == 0) OK(plm_txn_wait(&txn, UINT64_MAX));
        _exit(plm_txn_commit(&txn));
    }
    AWAIT(word_at(home, 0) == (uint64_t)child && latch_word(&home->latch, LATCH_LOCK) == 0 && is_asleep(child));
    return child;
}

static void await_success(pid_t child) {
    int status;
    AWAIT(waitpid(child, &status, WNOHANG) == child);
    CHECK_EQ(status, 0);
}

/* Each player's only way on is the last one's commit, so one that is missed stops them all. */
static void no_commit_is_missed(void) {
    enum { PLAYERS = 3, TURNS = 1500 };
    pid_t players[PLAYERS];
    for (unsigned i = 0; i < PLAYERS; i++) {
        if ((players[i] = fork_bound()) != 0) continue;
        for (uint64_t turn = i; turn < TURNS; turn += PLAYERS) {
            begin();
            while (home->words[0] != turn) OK(plm_txn_wait(&txn, UINT64_MAX));
            set_word(&txn, home->words, turn + 1);
            OK(plm_txn_commit(&txn));
        }
        _exit(0);
    }
    for (int i = 0; i < PLAYERS; i++) await_success(players[i]);
    CHECK_EQ(committed_word(), TURNS);
}

static void it_commits_and_times_out_asleep(void) {
    struct rusage before, after;
    begin();
    set_word(&txn, home->words, 1);
    OK(plm_txn_wait(&txn, 0));
    long start = milliseconds();
    getrusage(RUSAGE_SELF, &before);
    OK(plm_txn_wait(&txn, 200));
    getrusage(RUSAGE_SELF, &after);
    long sleeps = after.ru_nvcsw - before.ru_nvcsw;
    CHECK(milliseconds() - start >= 200 && sleeps >= 1 && sleeps <= 3);
    set_word(&txn, home->words, 2);
    OK(plm_txn_abort(&txn));
    CHECK_EQ(committed_word(), 1);
}

static void only_a_change_wakes(void) {
    pid_t waiter = sleeping_waiter();
    uint64_t changes = latch_word(&home->latch, LATCH_CHANGES);
    committed_word();
    begin();
    set_word(&txn, home->words, 1);
    OK(plm_txn_abort(&txn));
    CHECK_EQ(latch_word(&home->latch, LATCH_CHANGES), changes);
    commit_word(1);
    await_success(waiter);
}

static void a_waiter_dies(void) {
    pid_t first = sleeping_waiter(), second = sleeping_waiter(), third = sleeping_waiter();
    kill_child(first);
    commit_word(1);
    await_success(second);
    await_success(third);
}

/* The kernel kills the waker as it asks to wake. If its commit stood, the waiter would sleep on. */
static void a_waker_dies(void) {
    pid_t waiter = sleeping_waiter(), waker = fork_bound();
    if (waker == 0) {
        prctl(PR_SET_DUMPABLE, 0);
        begin();
        set_word(&txn, home->words, 1);
        if (!filter_calls(SYS_futex, SECCOMP_RET_KILL_PROCESS, SECCOMP_RET_ALLOW)) skip("a waker's death"), raise(SIGSYS);
        _exit(plm_txn_commit(&txn));
    }
    CHECK_EQ(WTERMSIG(wait_status(waker, 0)), SIGSYS);
    if (committed_word() == 0) commit_word(2);
    await_success(waiter);
}

static bool is_stopped_in_futex(pid_t child) {
    char path[64];
    long call = -1;
    snprintf(path, sizeof path, "/proc/%d/syscall", child);
    FILE *file = fopen(path, "r");
    CHECK(file && fscanf(file, "%ld", &call) == 1);
    fclose(file);
    return call == SYS_futex || call == SYS_restart_syscall;
}

/* With `is_emptied` nobody wakes it. Either way it leaves the next block there alone. */
static void the_block_goes(bool is_emptied) {
    pid_t waiter = fork_bound();
    if (waiter == 0) {
        establish(PLM_CONDITION_ERROR, note_and_fail, NULL);
        begin();
        set_word(&txn, &home->first, 1);
        plm_status status;
        while ((status = plm_txn_wait(&txn, is_emptied ? 100 : UINT64_MAX)) == PLM_OK) continue;
        CHECK_EQ(status, PLM_BAD_LATCH);
        _exit(plm_txn_abort(&txn) != PLM_TXN_ENDED);
    }
    for (;; kill(waiter, SIGCONT)) {
        AWAIT(word_at(home, 0) == 1 && is_asleep(waiter));
        if (!is_emptied) break;
        kill(waiter, SIGSTOP);
        CHECK(WIFSTOPPED(wait_status(waiter, WUNTRACED)));
        if (is_stopped_in_futex(waiter)) break;
    }
    OK(is_emptied ? plm_area_empty(area) : plm_area_free(area, home));
    char *next = filled(plm_area_alloc(area, sizeof *home), 'a', sizeof *home);
    CHECK(next == (char *)home);
    kill(waiter, SIGCONT);
    await_success(waiter);
    for (size_t i = 0; i < sizeof *home; i++) CHECK_EQ(next[i], 'a');
}

static void the_block_is_freed(void) { the_block_goes(false); }
static void the_area_is_emptied(void) { the_block_goes(true); }

int main(void) {
    void (*const tests[])(void) = {no_commit_is_missed, it_commits_and_times_out_asleep, only_a_change_wakes, a_waiter_dies, a_waker_dies,
                                   the_block_is_freed, the_area_is_emptied};
    for (size_t i = 0; i < sizeof tests / sizeof *tests; i++) set_stage(), tests[i]();
}
