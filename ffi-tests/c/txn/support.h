/* What the tests of transactions and names share. */
#ifndef TXN_SUPPORT_H
#define TXN_SUPPORT_H

#include "../area_file/support.h"

/* From docs/area-format.md. */
enum { LATCH_LOCK = 0, LATCH_LEVEL = 3, LATCH_CHANGES = 5 };

#define OK(call) CHECK_EQ(call, PLM_OK)

static inline uint64_t latch_word(const plm_latch *latch, int word) {
    return ((const volatile uint64_t *)latch)[word];
}

static inline plm_area_info info_of(void *area) {
    plm_area_info info;
    OK(plm_area_info_get(area, &info, sizeof info));
    return info;
}

static inline void set_word(plm_txn *txn, uint64_t *word, uint64_t value) {
    OK(plm_txn_save(txn, word, sizeof *word));
    *word = value;
}

static inline void set_bytes(plm_txn *txn, char *data, char fill, size_t bytes) {
    OK(plm_txn_save(txn, data, bytes));
    memset(data, fill, bytes);
}

static inline char *filled(char *block, char fill, size_t bytes) {
    CHECK(block);
    return memset(block, fill, bytes);
}

/* Removes every name and frees every block, which a mark or a record that was left would prevent. */
static inline void take_apart(void *area) {
    char names[1024];
    size_t length = plm_area_name_list(area, names, sizeof names);
    CHECK(length <= sizeof names);
    for (char *name = names; name < names + length; name += strlen(name) + 1) OK(plm_area_name_remove(area, name));
    for (size_t left = plm_area_count(area); left > 0; left--) {
        void *block = NULL;
        OK(plm_area_next_block(area, &block, &(size_t){0}));
        OK(plm_area_free(area, block));
    }
    CHECK_EQ(info_of(area).live_bytes, 0);
    OK(plm_area_check(area));
}

#endif
