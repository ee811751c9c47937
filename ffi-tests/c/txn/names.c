/* Names through the C interface, and processes that race for them. */
#include "stage.h"
#include <stdatomic.h>

static void calls(void) {
    char longest[257] = {0}, list[300];
    bool created;
    size_t bytes;
    OK(plm_area_free(area, filled(plm_area_alloc(area, 9000), 'x', 9000)));
    char *block = plm_area_named(area, "jobs", 100, &created);
    CHECK(block && created && is_filled(block, 0, 100) && plm_area_count(area) == 2);
    CHECK(plm_area_named(area, "jobs", 100, &created) == block && !created);
    CHECK(plm_area_name_find(area, "jobs", &bytes) == block && bytes == 100);
    CHECK_REFUSED(plm_area_name_find(area, "job", NULL), PLM_NAME_NOT_FOUND);
    CHECK_EQ(plm_area_name_remove(area, "jobs2"), PLM_NAME_NOT_FOUND);
    CHECK_EQ(raised, 0);

    CHECK_REFUSED(plm_area_named(area, "jobs", 101, NULL), PLM_NAME_HAS_OTHER_SIZE);
    CHECK_REFUSED(plm_area_named(area, "", 8, NULL), PLM_BAD_NAME);
    CHECK_REFUSED(plm_area_named(area, memset(longest, 0xE9, 256), 8, NULL), PLM_BAD_NAME);
    CHECK_REFUSED(plm_area_named(area, NULL, 8, NULL), PLM_NULL_ARGUMENT);
    CHECK_EQ(plm_area_name_list(area, NULL, 8), SIZE_MAX);
    CHECK_EQ(raised, 5);
    CHECK_REFUSED(plm_area_named(area, "large", BYTES, NULL), PLM_AREA_FULL);

    CHECK(plm_area_name_list(area, list, sizeof list) == 5 && strcmp(list, "jobs") == 0);
    CHECK(plm_area_named(area, longest + 1, 0, NULL));
    CHECK_EQ(plm_area_name_list(area, memset(list, 'x', sizeof list), 260), 261);
    CHECK(is_filled(list + 260, 'x', 40));
    OK(plm_area_name_remove(area, "jobs"));
    CHECK(plm_area_name_list(area, list, 256) == 256 && strcmp(list, longest + 1) == 0);
    CHECK(plm_area_named(area, "jobs", 101, &created) && created);
    take_apart(area);
}

enum { RACERS = 4, NAMES = 1000 };

static struct { atomic_int ready, makers[NAMES], removers[NAMES]; } *race;

static void run_race(bool makes) {
    pid_t racers[RACERS];
    race->ready = 0;
    for (int i = 0; i < RACERS; i++) {
        if ((racers[i] = fork_bound()) != 0) continue;
        for (race->ready++; race->ready < RACERS;) sched_yield();
        for (int number = 0; number < NAMES; number++) {
            char name[16];
            bool created;
            sprintf(name, "%d", number);
            if (makes) {
                ++*(atomic_int *)plm_area_named(area, name, sizeof(atomic_int), &created);
                race->makers[number] += created;
            } else {
                race->removers[number] += plm_area_name_remove(area, name) == PLM_OK;
            }
        }
        _exit(0);
    }
    for (int i = 0; i < RACERS; i++) CHECK_EQ(wait_status(racers[i], 0), 0);
    OK(plm_area_check(area));
    CHECK_EQ(plm_area_count(area), makes ? NAMES : 0);
}

static void one_racer_wins(void) {
    race = shared_memory(sizeof *race);
    run_race(true);
    void *block = NULL;
    while (OK(plm_area_next_block(area, &block, &(size_t){0})), block) CHECK_EQ(*(int *)block, RACERS);
    run_race(false);
    for (int i = 0; i < NAMES; i++) CHECK(race->makers[i] == 1 && race->removers[i] == 1);
}

static void extensible_areas_have_none(void) {
    set_stage_in(plm_area_define(NULL, 4096, PLM_AREA_EXTEND));
    CHECK_REFUSED(plm_area_named(area, "a", 8, NULL), PLM_AREA_EXTENSIBLE);
    CHECK_EQ(plm_txn_begin(&txn, area, &home->latch), PLM_AREA_EXTENSIBLE);
    OK(plm_area_release(area));
}

int main(void) {
    establish(PLM_CONDITION_ERROR, note_and_fail, NULL);
    establish(PLM_CONDITION_AREA, fail_the_call, NULL);
    set_stage();
    calls();
    one_racer_wins();
    extensible_areas_have_none();
}
