/* A handler that leaves by siglongjmp after every store of a transaction, which is then given up. */
#ifndef __x86_64__
#include <stdio.h>
int main(void) { return puts("skipped: no trap flag") < 0; }
#else
#include "scenes.h"
#include <setjmp.h>

static sigjmp_buf escape;
static int stores_left;

/* No real handler runs inside a sequence, but one runs just after it has been aborted there. */
static void jump_if_due(ucontext_t *context) {
    if (!sigismember(&context->uc_sigmask, SIGALRM) && stores_left-- == 0) siglongjmp(escape, 1);
}

static bool jump_at(int store) {
    stores_left = store;
    if (sigsetjmp(escape, 1)) return true;
    watch_stores(jump_if_due);
    transact();
    protect(PROT_READ | PROT_WRITE);
    return false;
}

static void jump_everywhere(void) {
    static char start[BYTES];
    /* Each jump steps through all the stores before it, so the longer scenes are left to `kills.c`. */
    if (scene->change != replace_small && scene->change != save_words) return;
    uint64_t before = value();
    open_lane();
    memcpy(start, area, BYTES);
    transact();
    uint64_t after = value();

    bool happened = false;
    int store = 0;
    for (; memcpy(area, start, BYTES), jump_at(store); store++) {
        /* If it had yet to begin or had ended, there is nothing to abort, but the latch may be held. */
        if (store % 2 || plm_txn_abort(&txn) != PLM_OK) OK(plm_latch_clear(area, &home->latch));
        CHECK_EQ(latch_word(&home->latch, LATCH_LOCK), 0);
        OK(plm_area_check(area));
        CHECK(value() == after || (value() == before && !happened));
        happened = value() != before;
        take_apart(area);
    }
    CHECK(store > 10 && happened == commits);
}

int main(int count, char **arguments) {
    for_each_scene(jump_everywhere);
    return again_without_rseq(count, arguments);
}
#endif
