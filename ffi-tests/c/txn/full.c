/* A transaction in an area that is full, or becomes so. */
#include "stage.h"

enum { TEXT = 60000 };

static char *text;

static void set_text(void) { text = filled(plm_area_alloc(area, TEXT), 'a', TEXT); }

static void fill_area(void) {
    for (size_t bytes = 4096; bytes >= 16; bytes /= 4)
        while (plm_area_alloc(area, bytes)) {}
}

static int32_t grow(plm_condition_info *info, void *unused) {
    (void)unused;
    CHECK(info->area == area && info->cause == PLM_AREA_FULL);
    raised++;
    OK(plm_area_file_grow(area, info_of(area).size + 16384));
    return PLM_RETRY;
}

static void on_unit_grows_the_file(void) {
    for (int commits = 0; commits < 2; commits++) {
        char path[32];
        memory_file(path);
        set_stage_in(opened(path, 64 << 10, PLM_AREA_FILE_CREATE));
        set_text();
        establish(PLM_CONDITION_AREA, grow, NULL);
        begin();
        raised = 0;
        set_bytes(&txn, text, 'b', TEXT);
        CHECK(raised > 0);
        raised = 0;
        filled(plm_txn_alloc(&txn, 4 * TEXT), 'c', 4 * TEXT);
        CHECK(raised > 0);
        OK(commits ? plm_txn_commit(&txn) : plm_txn_abort(&txn));
        CHECK(is_filled(text, 'a' + commits, TEXT) && plm_area_count(area) == 2u + commits);
        take_apart(area);
        close_sound(area, 0);
    }
}

static void endings_need_no_room(bool commits) {
    set_stage();
    set_text();
    char *old[100];
    for (int i = 0; i < 100; i++) CHECK((old[i] = plm_area_alloc(area, 16 * i)));
    begin();
    set_bytes(&txn, text, 'b', TEXT / 2);
    for (int i = 0; i < 100; i++) OK(plm_txn_free(&txn, old[i]));
    for (int i = 0; i < 30; i++) CHECK(plm_txn_alloc(&txn, 16 * i));
    fill_area();
    CHECK(!plm_txn_alloc(&txn, 1) && plm_last_status() == PLM_AREA_FULL);
    CHECK_EQ(plm_txn_save(&txn, text, TEXT), PLM_AREA_FULL);
    size_t others = plm_area_count(area) - 130;
    raised = 0;
    OK(commits ? plm_txn_commit(&txn) : plm_txn_abort(&txn));
    CHECK(raised == 0 && is_filled(text, 'a' + commits, TEXT / 2) && is_filled(text + TEXT / 2, 'a', TEXT / 2));
    CHECK_EQ(plm_area_count(area), others + (commits ? 30 : 100));
    take_apart(area);
}

/* No gap is as large as a usual spill. */
static void log_fills_the_last_gaps(void) {
    enum { GAPS = 100, GAP = 208 };
    set_stage();
    set_text();
    char *gaps[GAPS];
    for (int i = 0; i < GAPS; i++) CHECK((gaps[i] = plm_area_alloc(area, GAP)) && plm_area_alloc(area, GAP));
    fill_area();
    for (int i = 0; i < GAPS; i++) OK(plm_area_free(area, gaps[i]));
    size_t live_bytes = info_of(area).live_bytes, count = plm_area_count(area), saved = 0;
    begin();
    for (; plm_txn_save(&txn, text + saved, 100) == PLM_OK; saved += 100) memset(text + saved, 'b', 100);
    CHECK(plm_last_status() == PLM_AREA_FULL && saved > GAPS * GAP / 2);
    CHECK(plm_area_available(area) < 32 && plm_area_count(area) == count);
    OK(plm_txn_abort(&txn));
    CHECK(is_filled(text, 'a', TEXT) && info_of(area).live_bytes == live_bytes);
    take_apart(area);
}

/* The first saves need no room, and failed allocations use up none of the latch's. */
static void latch_holds_twelve_words(void) {
    set_stage();
    fill_area();
    begin();
    for (int i = 0; i < 100; i++) CHECK(!plm_txn_alloc(&txn, 1));
    for (int i = 0; i < 12; i++) set_word(&txn, &home->words[i], 1);
    CHECK_EQ(plm_txn_save(&txn, &home->words[12], 8), PLM_AREA_FULL);
    OK(plm_txn_commit(&txn));
    CHECK_EQ(committed_word(), 1);
}

int main(void) {
    establish(PLM_CONDITION_AREA, note_and_fail, NULL);
    endings_need_no_room(false);
    endings_need_no_room(true);
    log_fills_the_last_gaps();
    latch_holds_twelve_words();
    on_unit_grows_the_file();
}
