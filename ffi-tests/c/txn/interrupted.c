/* A handler waits for a latch whose holder needs a lock of the call that the handler interrupted. */
#ifndef __x86_64__
#include <stdio.h>
int main(void) { return puts("skipped: no trap flag") < 0; }
#else
#include "stores.h"

static plm_latch *latch;
static pid_t holder;
static bool has_waited;

static void wait_for_latch(ucontext_t *context) {
    if (has_waited || sequence || locks_of(area) == 0 || sigismember(&context->uc_sigmask, SIGALRM)) return;
    has_waited = true;
    plm_txn txn;
    kill(holder, SIGCONT);
    OK(plm_txn_begin(&txn, area, latch));
    OK(plm_txn_commit(&txn));
}

/* A small block comes from a lane, and a large one from under the main lock. */
static void interrupt_allocation(size_t bytes) {
    OK(plm_area_init(area, BYTES));
    OK(plm_area_set_lock_wait(area, 10000));
    latch = plm_area_named(area, "latch", sizeof *latch, NULL);
    if ((holder = fork_bound()) == 0) {
        plm_txn txn;
        OK(plm_txn_begin(&txn, area, latch));
        raise(SIGSTOP);
        OK(plm_area_check(area));
        CHECK(plm_txn_alloc(&txn, 5000));
        _exit(plm_txn_commit(&txn));
    }
    CHECK(WIFSTOPPED(wait_status(holder, WUNTRACED)));
    for (int i = 0; i < 2; i++) OK(plm_area_free(area, plm_area_alloc(area, bytes)));
    has_waited = false;
    watch_stores(wait_for_latch);
    CHECK(plm_area_alloc(area, bytes));
    protect(PROT_READ | PROT_WRITE);
    CHECK(has_waited && wait_status(holder, 0) == 0 && plm_area_count(area) == 3);
    OK(plm_area_check(area));
}

int main(void) {
    area = shared_memory(BYTES);
    give_up_waits();
    interrupt_allocation(5000);
    if (has_rseq()) interrupt_allocation(48);
}
#endif
