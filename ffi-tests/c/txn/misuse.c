/* Each misuse raises ERROR with its status, changes nothing, and leaves the transaction open. */
#include "stage.h"
#include <pthread.h>

static _Alignas(16) char before[BYTES];

/* The latches' own words and the lanes' may change. */
static void check_unchanged(void) {
    CHECK(memcmp(home->words, before + ((char *)home->words - area), sizeof home->words) == 0);
    CHECK_EQ(latch_word(&home->latch, LATCH_LEVEL), latch_word((void *)(before + ((char *)&home->latch - area)), LATCH_LEVEL));
    OK(plm_area_check(area));
}

#define REFUSED(call, status)                                                                          \
    do {                                                                                               \
        size_t count = plm_area_count(area);                                                           \
        memcpy(before, area, BYTES);                                                                   \
        raised = 0;                                                                                    \
        CHECK_EQ(call, status);                                                                        \
        CHECK(raised == 1 && told.condition == PLM_CONDITION_ERROR && told.cause == (status));         \
        CHECK_EQ(plm_area_count(area), count);                                                         \
        check_unchanged();                                                                             \
    } while (0)

static plm_status status_of(void *result) { return result ? PLM_OK : plm_last_status(); }

static char *freed_block(size_t bytes) {
    char *block = plm_area_alloc(area, bytes);
    CHECK(plm_area_alloc(area, bytes));
    OK(plm_area_free(area, block));
    return memset(block + 32, 0, bytes - 32);
}

static void bad_latches(void) {
    static plm_latch outside;
    char *tight = filled(plm_area_alloc(area, sizeof outside - 16), 0, sizeof outside - 16);
    char *places[] = {(char *)&home->other + 4, (char *)&outside, area, area + 256, (char *)home - 16, tight,
                      (char *)&home->last, freed_block(400), freed_block(5000), area + BYTES / 2, area + BYTES - 8, area + BYTES};
    plm_txn second;
    for (size_t i = 0; i < sizeof places / sizeof *places; i++) {
        REFUSED(plm_txn_begin(&second, area, (void *)places[i]), PLM_BAD_LATCH);
        REFUSED(plm_latch_clear(area, (void *)places[i]), PLM_BAD_LATCH);
    }
    REFUSED(plm_txn_begin(&second, area, NULL), PLM_NULL_ARGUMENT);
    REFUSED(plm_txn_begin(NULL, area, &home->other), PLM_NULL_ARGUMENT);
    REFUSED(plm_txn_begin(&second, NULL, &home->other), PLM_NULL_ARGUMENT);
}

/* A latch that has been used is none once its block is freed, by either kind of free. */
static void latches_in_freed_blocks(void) {
    plm_txn second;
    for (int in_txn = 0; in_txn < 2; in_txn++) {
        plm_latch *latch = (void *)filled(plm_area_alloc(area, sizeof *latch), 0, sizeof *latch);
        OK(plm_txn_begin(&second, area, latch));
        REFUSED(plm_area_free(area, latch), PLM_LATCH_HELD);
        REFUSED(plm_txn_free(&txn, latch), PLM_LATCH_HELD);
        REFUSED(status_of(plm_area_realloc(area, latch, 9000)), PLM_LATCH_HELD);
        OK(plm_txn_commit(&second));
        OK(in_txn ? plm_txn_free(&txn, latch) : plm_area_free(area, latch));
        REFUSED(plm_txn_begin(&second, area, latch), PLM_BAD_LATCH);
    }
}

static void bad_saves(void) {
    plm_txn second;
    OK(plm_txn_begin(&second, area, &home->other));
    OK(plm_txn_commit(&second));
    char *named = plm_area_named(area, "named", 16, NULL), *block = plm_area_alloc(area, 64);
    struct { void *data; size_t bytes; } saves[] = {
        {&second, 8}, {NULL, 8}, {area, 8}, {area + 368, 8}, {block - 8, 8}, {block - 1, 2}, {block + 57, 8},
        {block, 65}, {block, SIZE_MAX}, {home->words, SIZE_MAX}, {home->words, SIZE_MAX - 7}, {(char *)home - 1, 2},
        {&home->last, 17}, {freed_block(400), 8}, {freed_block(5000), 8}, {area + BYTES / 2, 8}, {area + BYTES - 4, 8},
        {named - 32, 8}, {&home->first, 9}, {&home->latch, 1}, {(char *)home->words - 1, 8}, {home, sizeof *home},
        {home->words, sizeof home->words + sizeof home->other}, {&home->other, sizeof home->other},
    };
    for (size_t i = 0; i < sizeof saves / sizeof *saves; i++)
        REFUSED(plm_txn_save(&txn, saves[i].data, saves[i].bytes), PLM_TXN_BAD_SAVE);
    OK(plm_txn_save(&txn, &home->first, 8));
    OK(plm_txn_save(&txn, home->words, sizeof home->words));
    OK(plm_txn_save(&txn, &home->last, 8));
    OK(plm_txn_save(&txn, block, 64));
    OK(plm_txn_save(&txn, block, 0));
}

static void held_latches(void) {
    plm_txn second;
    REFUSED(plm_txn_begin(&second, area, &home->latch), PLM_LATCH_HELD);
    REFUSED(plm_txn_begin(&txn, area, &home->latch), PLM_LATCH_HELD);
    REFUSED(plm_txn_free(&txn, home), PLM_LATCH_HELD);
    REFUSED(plm_area_free(area, home), PLM_LATCH_HELD);
    OK(plm_txn_begin(&second, area, plm_area_named(area, "latch", sizeof(plm_latch), NULL)));
    REFUSED(plm_area_name_remove(area, "latch"), PLM_LATCH_HELD);
    OK(plm_txn_abort(&second));
    OK(plm_area_name_remove(area, "latch"));
}

static void bad_frees(void) {
    char *doomed = plm_area_alloc(area, 48), *fresh = plm_txn_alloc(&txn, 48);
    char *named = plm_area_named(area, "named", 16, NULL);
    plm_txn second;
    OK(plm_txn_begin(&second, area, &home->other));
    OK(plm_txn_free(&txn, doomed));
    OK(plm_txn_free(&txn, NULL));
    REFUSED(plm_txn_free(&txn, doomed), PLM_DOUBLE_FREE);
    REFUSED(plm_txn_free(&second, doomed), PLM_DOUBLE_FREE);
    REFUSED(plm_area_free(area, doomed), PLM_DOUBLE_FREE);
    REFUSED(status_of(plm_area_realloc(area, doomed, 9000)), PLM_DOUBLE_FREE);
    for (size_t bytes = 48; bytes < 9000; bytes *= 100) {
        char *gone = freed_block(bytes) - 32;
        REFUSED(plm_txn_free(&txn, gone), PLM_DOUBLE_FREE);
    }
    REFUSED(plm_txn_free(&txn, fresh + 16), PLM_FOREIGN_BLOCK);
    REFUSED(plm_txn_free(&txn, fresh + 1), PLM_FOREIGN_BLOCK);
    REFUSED(plm_txn_free(&txn, &second), PLM_FOREIGN_BLOCK);
    REFUSED(plm_area_free(area, fresh), PLM_BLOCK_IN_TXN);
    REFUSED(status_of(plm_area_realloc(area, fresh, 9000)), PLM_BLOCK_IN_TXN);
    REFUSED(plm_txn_free(&txn, named), PLM_BLOCK_NAMED);
    REFUSED(plm_area_free(area, named), PLM_BLOCK_NAMED);
    REFUSED(status_of(plm_area_realloc(area, named, 9000)), PLM_BLOCK_NAMED);
    REFUSED(status_of(plm_txn_alloc(&txn, SIZE_MAX)), PLM_SIZE_OVERFLOW);
    OK(plm_txn_commit(&second));
}

static void *refuse_all(void *ended) {
    establish(PLM_CONDITION_ERROR, note_and_fail, NULL);
    REFUSED(plm_txn_save(ended, home->words, 8), PLM_TXN_ENDED);
    REFUSED(status_of(plm_txn_alloc(ended, 8)), PLM_TXN_ENDED);
    REFUSED(plm_txn_free(ended, home), PLM_TXN_ENDED);
    REFUSED(plm_txn_wait(ended, 0), PLM_TXN_ENDED);
    REFUSED(plm_txn_commit(ended), PLM_TXN_ENDED);
    REFUSED(plm_txn_abort(ended), PLM_TXN_ENDED);
    return NULL;
}

static void refuse_the_parents(void) { refuse_all(&txn); }

static void ended_transactions(void) {
    plm_txn second = {0};
    refuse_all(&second);
    refuse_all(memset(&second, 0xFF, sizeof second));
    refuse_all(memcpy(&second, &txn, sizeof txn));
    for (int commits = 0; commits < 2; commits++) {
        OK(plm_txn_begin(&second, area, &home->other));
        OK(commits ? plm_txn_commit(&second) : plm_txn_abort(&second));
        refuse_all(&second);
    }
    /* One that was cleared is not the next on its latch. */
    plm_txn third;
    OK(plm_txn_begin(&second, area, &home->other));
    OK(plm_latch_clear(area, &home->other));
    OK(plm_txn_begin(&third, area, &home->other));
    refuse_all(&second);
    OK(plm_txn_commit(&third));

    pthread_t thread;
    CHECK(pthread_create(&thread, NULL, refuse_all, &txn) == 0 && pthread_join(thread, NULL) == 0);
    CHECK_IN_CHILD(refuse_the_parents);
    REFUSED(plm_txn_commit(NULL), PLM_NULL_ARGUMENT);
}

static void new_values(void) {
    for (int assigns = 0; assigns < 2; assigns++) {
        set_stage();
        char *source = area;
        set_stage();
        begin();
        set_word(&txn, home->words, 1);
        OK(assigns ? plm_area_assign(area, source) : plm_area_empty(area));
        refuse_all(&txn);
    }
}

static void unrepaired_latch(void) {
    set_stage();
    kill_child(stopped_holder(1));
    REFUSED(plm_area_free(area, home), PLM_LATCH_HELD);
    CHECK_EQ(committed_word(), 0);
    take_apart(area);
}

static void version_1(void) {
    OK(plm_area_init(area, BYTES));
    downgrade(area);
    set_stage_in(area);
    REFUSED(plm_txn_begin(&txn, area, &home->latch), PLM_AREA_NEEDS_UPGRADE);
    REFUSED(status_of(plm_area_named(area, "a", 8, NULL)), PLM_AREA_NEEDS_UPGRADE);
    CHECK(!plm_area_name_find(area, "a", NULL) && plm_area_name_list(area, NULL, 0) == 0);
    OK(plm_area_upgrade(area));
    commit_word(1);
    CHECK(plm_area_named(area, "a", 8, NULL));
}

int main(void) {
    establish(PLM_CONDITION_ERROR, note_and_fail, NULL);
    void (*const cases[])(void) = {bad_latches, latches_in_freed_blocks, bad_saves, held_latches, bad_frees, ended_transactions};
    for (size_t i = 0; i < 2 * sizeof cases / sizeof *cases; i++) {
        set_stage();
        begin();
        set_word(&txn, home->words, 1);
        cases[i / 2]();
        OK(i % 2 ? plm_txn_commit(&txn) : plm_txn_abort(&txn));
        CHECK_EQ(committed_word(), i % 2);
        take_apart(area);
    }
    new_values();
    unrepaired_latch();
    version_1();
}
