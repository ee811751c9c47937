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

int main(void) {
    void (*const tests[])(void) = {no_commit_is_missed, it_commits_and_times_out_asleep, only_a_change_wakes, a_waiter_dies, a_waker_dies};
    for (size_t i = 0; i < sizeof tests / sizeof *tests; i++) set_stage(), tests[i]();
}
