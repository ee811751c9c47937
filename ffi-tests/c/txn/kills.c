/* A kill after every store of a transaction, and after every store of its repair. */
#ifndef __x86_64__
#include <stdio.h>
int main(void) { return puts("skipped: no trap flag") < 0; }
#else
#include "scenes.h"

enum { RESCUES = 4 };

static uint64_t before, after;
static bool has_sequences;

static void repair(void) {
    OK(plm_txn_begin(&txn, area, &home->latch));
    OK(plm_txn_commit(&txn));
}

/* Repairs the area, and tells whether the transaction has happened. A bystander may come first, and
 * get a block that the victim had been taking or had freed. */
static bool has_happened(bool has_bystander) {
    char *blocks[2] = {0};
    for (int i = 0; i < 2 * has_bystander; i++) blocks[i] = filled(plm_area_alloc(area, SMALL), 'y', SMALL);
    repair();
    for (int i = 0; i < 2 * has_bystander; i++) {
        CHECK(is_filled(blocks[i], 'y', SMALL));
        OK(plm_area_free(area, blocks[i]));
    }
    OK(plm_area_check(area));
    uint64_t found = value();
    CHECK(found == before || found == after);
    take_apart(area);
    return found != before;
}

static int kill_rescuers(bool happened) {
    int kills = 0;
    for (struct trail *rescuer = record(repair); play_store(rescuer); kills++)
        CHECK_EQ(has_happened(kills % 2), happened);
    return kills;
}

static bool is_about_to_decide(const struct trail *holder) {
    size_t word = ((char *)home - area) / 8 + LATCH_LEVEL;
    uint64_t level = holder->image[word], next = holder->changes[holder->played].value;
    return holder->changes[holder->played].word == word && level % 4 == 0 && (next == 0 || next % 4 != 0);
}

static void kill_everywhere(void) {
    before = value();
    open_lane();
    struct trail *holder = record(transact);
    after = value();
    CHECK_EQ(after != before, commits);
    CHECK(holder->stores_in_sequences > 0 || !has_sequences);

    int kills = 0, rescuers = 0, spacing = holder->length / RESCUES;
    bool happened = false, was_in_lane = false;
    for (uint64_t last_level = 0; play_store(holder); kills++) {
        uint64_t level = latch_word(&home->latch, LATCH_LEVEL);
        for (int lane = 0; lane < table_of(area).lanes; lane++) was_in_lane |= lane_owner(area, lane) & COMMITTED;
        bool had_happened = happened;
        happened = has_happened(false);
        CHECK(happened || !had_happened);
        show(holder);
        CHECK_EQ(has_happened(true), happened);
        /* A rescuer has the most to do just before and after the decision. */
        bool is_near = is_about_to_decide(holder) || (level % 4 != 0 && last_level % 4 == 0);
        if (is_near || kills % spacing == spacing - 1) {
            show(holder);
            rescuers += kill_rescuers(happened);
        }
        last_level = level;
    }
    CHECK(happened == commits && rescuers > 0);
    CHECK_EQ(was_in_lane, scene->has_lanes && scene->change != replace_large);
    fprintf(stderr, "%s, %s: %d holders and %d rescuers killed\n", scene->name, commits ? "commit" : "abort", kills, rescuers);
}

int main(int count, char **arguments) {
    has_sequences = has_rseq() && !runs(NO_RSEQ, count, arguments);
    for_each_scene(kill_everywhere);
    return again_without_rseq(count, arguments);
}
#endif
