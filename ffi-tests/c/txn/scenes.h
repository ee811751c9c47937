/* A small area in a known state, and transactions of each kind to make on it. */
#ifndef TXN_SCENES_H
#define TXN_SCENES_H

#include "stores.h"

enum { SMALL = 48, LARGE = 5008, TEXT = 1600 };

static struct home { plm_latch latch; uint64_t words[16]; char text[64]; } *home;
static char *text, *small, *large;

/* With lanes, the subpool of small blocks has some. Without, there is no room for their table. */
static inline void set_stage(bool has_lanes) {
    OK(plm_area_init(area, has_lanes ? BYTES : BYTES / 4));
    CHECK((home = plm_area_named(area, "home", sizeof *home, NULL)));
    text = filled(plm_area_alloc(area, TEXT), 't', TEXT);
    small = filled(plm_area_alloc(area, SMALL), 's', SMALL);
    char *spare[4];
    for (int i = 0; i < 4; i++) spare[i] = filled(plm_area_alloc(area, SMALL), 'x', SMALL);
    large = filled(plm_area_alloc(area, LARGE), 'l', LARGE);
    filled(plm_area_alloc(area, SMALL), 'e', SMALL);
    for (int i = 0; i < 4; i++) OK(plm_area_free(area, spare[i]));
    CHECK_EQ(table_of(area).lanes != 0, has_lanes);
}

static inline void open_lane(void) { OK(plm_area_free(area, plm_area_alloc(area, SMALL))); }

static inline void save_words(plm_txn *txn) {
    set_word(txn, &home->words[0], 1);
    set_word(txn, &home->words[1], 2);
    set_word(txn, &home->words[0], 3);
}

static inline void save_unaligned(plm_txn *txn) {
    set_bytes(txn, home->text + 3, 'a', 2);
    set_bytes(txn, home->text + 4, 'b', 14);
    set_bytes(txn, text + 1001, 'c', 43);
}

/* The first save is split between the latch and a spill. */
static inline void spill(plm_txn *txn) {
    set_bytes(txn, text + 5, 'd', 210);
    set_word(txn, &home->words[0], 1);
}

static inline void add(plm_txn *txn, size_t bytes) {
    char *block = plm_txn_alloc(txn, bytes);
    CHECK(block);
    memset(block, 'n', SMALL);
    set_word(txn, &home->words[2], block - area);
}

static inline void replace_small(plm_txn *txn) {
    add(txn, SMALL);
    OK(plm_txn_free(txn, small));
}

static inline void replace_large(plm_txn *txn) {
    set_bytes(txn, large, 'f', 8);
    OK(plm_txn_free(txn, large));
    add(txn, LARGE);
}

static inline void alloc_and_free(plm_txn *txn) {
    add(txn, SMALL);
    OK(plm_txn_free(txn, area + home->words[2]));
}

/* The latch is full, so the allocation's entry starts a spill. */
static inline void spill_chores(plm_txn *txn) {
    OK(plm_txn_save(txn, text, 24 * 8));
    replace_small(txn);
}

static const struct scene {
    const char *name;
    void (*change)(plm_txn *);
    bool has_lanes;
} scenes[] = {
    {"words", save_words, false},
    {"unaligned bytes", save_unaligned, false},
    {"a spill", spill, false},
    {"small blocks in a lane", replace_small, true},
    {"small blocks under the lock", replace_small, false},
    {"large blocks", replace_large, true},
    {"one block in a lane", alloc_and_free, true},
    {"one block under the lock", alloc_and_free, false},
    {"chores in a spill", spill_chores, true},
};
enum { SCENES = sizeof scenes / sizeof *scenes };

static const struct scene *scene;
static bool commits;
static plm_txn txn;

static inline void transact(void) {
    OK(plm_txn_begin(&txn, area, &home->latch));
    scene->change(&txn);
    OK(commits ? plm_txn_commit(&txn) : plm_txn_abort(&txn));
}

/* A digest of the blocks' places and data but for the latch, and of the bytes that records take. */
static inline uint64_t value(void) {
    uint64_t sum = info_of(area).live_bytes;
    void *block = NULL;
    for (size_t bytes; OK(plm_area_next_block(area, &block, &bytes)), block;) {
        sum = sum * 31 + ((char *)block - area);
        for (size_t at = block == home ? sizeof home->latch : 0; at < bytes; at += 8)
            sum = sum * 31 + *(uint64_t *)((char *)block + at);
    }
    return sum;
}

/* Runs `test` on each scene with each ending. They mostly sleep, so each has a process. */
static inline void for_each_scene(void (*test)(void)) {
    pid_t children[2 * SCENES];
    for (int i = 0; i < 2 * SCENES; i++) {
        if ((children[i] = fork_bound()) != 0) continue;
        scene = &scenes[i / 2];
        commits = i % 2;
        area = shared_memory(BYTES);
        set_stage(scene->has_lanes);
        test();
        _exit(0);
    }
    for (int i = 0; i < 2 * SCENES; i++)
        if (wait_status(children[i], 0) != 0) check_failed(__FILE__, __LINE__, "%s, ending %d", scenes[i / 2].name, i % 2);
}

#endif
