/* An area with two latches and some data, and a count of the conditions that are raised. */
#ifndef TXN_STAGE_H
#define TXN_STAGE_H

#include "support.h"

enum { BYTES = 256 << 10 };

static char *area;
static struct home { uint64_t first; plm_latch latch; uint64_t words[32]; plm_latch other; uint64_t last; } *home;
static plm_txn txn;
static plm_condition_info told;
static int raised;

static inline int32_t note_and_fail(plm_condition_info *info, void *unused) {
    (void)unused;
    told = *info;
    raised++;
    return PLM_FAIL;
}

static inline void set_stage_in(char *memory) {
    area = memory;
    CHECK((home = plm_area_alloc(area, sizeof *home)));
    memset(home, 0, sizeof *home);
}

static inline void set_stage(void) {
    char *memory = shared_memory(BYTES);
    OK(plm_area_init(memory, BYTES));
    set_stage_in(memory);
}

static inline void begin(void) { OK(plm_txn_begin(&txn, area, &home->latch)); }

/* The first word, as a new transaction finds it. */
static inline uint64_t committed_word(void) {
    begin();
    uint64_t word = home->words[0];
    OK(plm_txn_commit(&txn));
    return word;
}

static inline void commit_word(uint64_t value) {
    begin();
    set_word(&txn, &home->words[0], value);
    OK(plm_txn_commit(&txn));
}

/* A child that is stopped with the first word set and a block allocated. It commits if it goes on. */
static inline pid_t stopped_holder(uint64_t value) {
    pid_t child = fork_bound();
    if (child == 0) {
        begin();
        set_word(&txn, &home->words[0], value);
        CHECK(plm_txn_alloc(&txn, 100));
        raise(SIGSTOP);
        _exit(plm_txn_commit(&txn));
    }
    CHECK(WIFSTOPPED(wait_status(child, WUNTRACED)));
    return child;
}

#endif
