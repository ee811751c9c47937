/* A kill after every store of the making and of the removal of a name. */
#ifndef __x86_64__
#include <stdio.h>
int main(void) { return puts("skipped: no trap flag") < 0; }
#else
#include "stores.h"

enum { SIZE = 80 };

static const char *const others[] = {"a", "b", "c", "d", "e", "f"}, *name;
enum { OTHERS = sizeof others / sizeof *others };

static void make(void) { CHECK(plm_area_named(area, name, SIZE, NULL)); }
static void remove_it(void) { OK(plm_area_name_remove(area, name)); }

/* A new name goes into a gap that is not zero. */
static void set_stage(uint32_t flags) {
    OK(plm_area_init_with(area, BYTES, flags));
    char *gap = filled(plm_area_alloc(area, 5000), 'x', 5000);
    for (int i = 0; i < OTHERS; i++) filled(plm_area_named(area, others[i], SIZE, NULL), *others[i], SIZE);
    OK(plm_area_free(area, gap));
}

static bool is_there(char fill) {
    size_t bytes, count = 0;
    char *block = plm_area_name_find(area, name, &bytes);
    CHECK(block ? bytes == SIZE && is_filled(block, fill, SIZE) : plm_last_status() == PLM_NAME_NOT_FOUND);
    for (int i = 0; i < OTHERS; i++) {
        if (others[i] == name) continue;
        char *other = plm_area_name_find(area, others[i], NULL);
        CHECK(other && is_filled(other, *others[i], SIZE));
        count++;
    }
    CHECK_EQ(plm_area_count(area), count + (block != NULL));
    OK(plm_area_check(area));
    take_apart(area);
    return block;
}

static void kill_everywhere(void (*work)(void), char fill) {
    int turns = 0;
    bool was_there = work == remove_it;
    for (struct trail *victim = record(work); play_store(victim);) {
        bool is = is_there(fill);
        turns += is != was_there;
        was_there = is;
    }
    CHECK_EQ(turns, 1);
}

int main(int count, char **arguments) {
    area = shared_memory(BYTES);
    set_stage(0);
    name = "a name that takes several words";
    kill_everywhere(make, 0);
    /* The root of the tree, which a leaf replaces, and a leaf. */
    for (int i = 0; i < 2; i++) {
        set_stage(i ? PLM_AREA_ZERO_ON_FREE : 0);
        name = others[i * (OTHERS - 1)];
        kill_everywhere(remove_it, *name);
    }
    return again_without_rseq(count, arguments);
}
#endif
