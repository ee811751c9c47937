/* A reader of a file whose users died sees only what they committed, and then follows new writers. */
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

int main(void) {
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
