/* Opening and closing a file that has open transactions. */
#include "support.h"

struct books {
    plm_latch latch;
    uint64_t total;
};

static void die_in_a_transaction(uint64_t committed) {
    pid_t child = fork_bound();
    if (child == 0) {
        char *area = opened("area", 1 << 20, PLM_AREA_FILE_CREATE);
        struct books *books = plm_area_named(area, "books", sizeof *books, NULL);
        plm_txn txn;
        OK(plm_txn_begin(&txn, area, &books->latch));
        set_word(&txn, &books->total, committed);
        OK(plm_txn_wait(&txn, 0));
        set_word(&txn, &books->total, 999);
        CHECK(plm_txn_alloc(&txn, 100));
        _exit(0);
    }
    int status;
    CHECK_EQ(waitpid(child, &status, 0), child);
    CHECK_EQ(status, 0);
}

static void a_reader_sees_what_was_committed_and_follows_writers(void) {
    for (uint64_t round = 1; round <= 4; round++) {
        die_in_a_transaction(round);
        char *reader = opened("area", 0, PLM_AREA_FILE_READ_ONLY);
        const struct books *seen = plm_area_name_find(reader, "books", NULL);
        uint64_t offset = plm_area_offset(reader, seen);
        CHECK_EQ(seen->total, round);
        CHECK_EQ(plm_area_count(reader), 1);
        OK(plm_area_check(reader));
        for (int descriptor = 3; round == 4 && descriptor < 64; descriptor++) close(descriptor);

        char *writer = opened("area", 0, 0);
        ((struct books *)plm_area_pointer(writer, offset))->total = 50;
        if (round % 2) OK(plm_area_file_close(writer));
        CHECK(plm_area_pointer(reader, offset) == seen);
        CHECK_EQ(seen->total, 50);
        if (round % 2 == 0) OK(plm_area_file_close(writer));
        OK(plm_area_file_close(reader));
    }
}

static uint64_t total_for(uint32_t flags) {
    char *area = opened("area", 0, flags);
    uint64_t total = ((struct books *)plm_area_name_find(area, "books", NULL))->total;
    close_sound(area, 1);
    return total;
}

static void a_user_outlives_the_holder(void) {
    char *area = opened("area", 0, 0);
    die_in_a_transaction(7);
    CHECK_EQ(plm_area_count(area), 2);
    OK(plm_latch_repair_all(area));
    CHECK_EQ(plm_area_count(area), 1);
    die_in_a_transaction(8);
    OK(plm_area_file_close(area));
    CHECK_EQ(total_for(PLM_AREA_FILE_READ_ONLY), 8);
    CHECK_EQ(total_for(0), 8);
}

static void closing_ends_a_transaction(void) {
    char *area = opened("area", 0, 0);
    struct books *books = plm_area_name_find(area, "books", NULL);
    plm_txn txn, inner;
    OK(plm_txn_begin(&txn, area, &books->latch));
    set_word(&txn, &books->total, 999);
    plm_latch *fresh = memset(plm_txn_alloc(&txn, sizeof *fresh), 0, sizeof *fresh);
    CHECK_EQ(plm_txn_begin(&inner, area, fresh), PLM_BLOCK_IN_TXN);
    OK(plm_latch_repair_all(area));
    CHECK_EQ(books->total, 999);
    OK(plm_area_file_close(area));
    CHECK_EQ(plm_txn_save(&txn, &books->total, 8), PLM_TXN_ENDED);
    CHECK_EQ(plm_txn_commit(&txn), PLM_TXN_ENDED);
    CHECK_EQ(plm_txn_abort(&txn), PLM_TXN_ENDED);
    CHECK_EQ(total_for(0), 8);
}

int main(void) {
    establish(PLM_CONDITION_ERROR, fail_the_call, NULL);
    a_reader_sees_what_was_committed_and_follows_writers();
    a_user_outlives_the_holder();
    closing_ends_a_transaction();
}
