/* plm_area_realloc: contents, staying in place, and each kind of bad input. */
#include "kinds.h"

enum { SLOTS = 8, TURNS = 80 };

static void keeps_contents(char *area, uint32_t flags) {
    char *blocks[SLOTS] = {0};
    size_t sizes[SLOTS] = {0};
    unsigned seed = flags;
    for (int turn = 0; turn < (flags & KEEPS_BLOCKS ? TURNS : 20 * TURNS); turn++) {
        int i = rand_r(&seed) % SLOTS;
        size_t bytes = rand_r(&seed) % (turn % 4 ? 300 : 9000);
        CHECK((blocks[i] = plm_area_realloc(area, blocks[i], bytes)) && (uintptr_t)blocks[i] % 16 == 0);
        CHECK(is_filled(blocks[i], i + 1, bytes < sizes[i] ? bytes : sizes[i]));
        memset(blocks[i], i + 1, sizes[i] = bytes);
    }
    for (int i = 0; i < SLOTS; i++) CHECK(is_filled(blocks[i], i + 1, sizes[i]));
    if (!(flags & KEEPS_BLOCKS)) CHECK_EQ(plm_area_count(area), SLOTS);
}

static void stays_or_moves(char *area, uint32_t flags) {
    char *block = plm_area_realloc(area, NULL, 0);
    CHECK(block && plm_area_count(area) == 1);
    if (flags & PLM_AREA_ZERO_ON_ALLOC) CHECK(is_filled(block, 0, 16));
    CHECK(plm_area_realloc(area, memset(block, 1, 16), 6000) == block && is_filled(block, 1, 16));
    if (flags & PLM_AREA_ZERO_ON_ALLOC) CHECK(is_filled(block + 16, 0, 6000 - 16));

    CHECK(plm_area_alloc(area, 6000));
    char *moved = plm_area_realloc(area, memset(block, 2, 6000), 7000);
    CHECK(moved && moved != block && is_filled(moved, 2, 6000));
    if (flags & PLM_AREA_ZERO_ON_ALLOC) CHECK(is_filled(moved + 6000, 0, 1000));
    if (flags & KEEPS_BLOCKS) CHECK(is_filled(block, 2, 6000));
    else if (flags & PLM_AREA_ZERO_ON_FREE) CHECK(is_filled(block + 16, 0, 6000 - 16));
    CHECK_EQ(plm_area_count(area), flags & KEEPS_BLOCKS ? 3 : 2);

    size_t available = plm_area_available(area);
    CHECK(plm_area_realloc(area, moved, 0) == moved);
    if (!(flags & (KEEPS_BLOCKS | PLM_AREA_ZERO_ON_FREE | PLM_AREA_EXTEND))) CHECK(plm_area_available(area) > available);
    CHECK_EQ(plm_area_free(area, moved), PLM_OK);
}

/* No second copy would fit, and a freed block and the lanes are in the way. */
static void grows_to_the_whole_area(char *area, uint32_t flags) {
    if (flags & (KEEPS_BLOCKS | PLM_AREA_EXTEND)) return;
    char *block = memset(plm_area_alloc(area, 100), 3, 100);
    CHECK_EQ(plm_area_free(area, plm_area_alloc(area, 100)), PLM_OK);
    CHECK(plm_area_realloc(area, block, BYTES - PLM_AREA_SIZE_FOR(16) + 16) == block && is_filled(block, 3, 100));
}

static void outgrows_the_area(char *area, uint32_t flags) {
    char *block = memset(plm_area_alloc(area, 100), 4, 100);
    if (flags & PLM_AREA_EXTEND) {
        for (size_t bytes = BYTES; bytes <= 4 * BYTES; bytes *= 2)
            CHECK((block = plm_area_realloc(area, block, bytes)) && (block < area || block >= area + BYTES));
        CHECK(plm_area_realloc(area, block, 100) == block);
    } else {
        CHECK_FAILS(!plm_area_realloc(area, block, BYTES), PLM_AREA_FULL);
    }
    CHECK(is_filled(block, 4, 100));
    if (!(flags & KEEPS_BLOCKS)) CHECK_EQ(plm_area_count(area), 1);
}

static void refuses_bad_input(char *area, uint32_t flags) {
    static _Alignas(16) char other[4096];
    CHECK_EQ(plm_area_init(other, sizeof other), PLM_OK);
    char *foreign[] = {NULL, NULL, area, plm_area_alloc(other, 100)};
    char *freed[] = {plm_area_alloc(area, 100), plm_area_alloc(area, 100), plm_area_alloc(area, 6000)};
    char *live = memset(plm_area_alloc(area, 100), 5, 100);
    foreign[0] = live + 16, foreign[1] = live + 1;
    for (int i = 0; i < 3; i++) CHECK_EQ(plm_area_free(area, freed[i]), PLM_OK);

    for (size_t bytes = 0; bytes < 20000; bytes = 100 * bytes + 100) {
        for (int i = 0; i < 4; i++) CHECK_FAILS(!plm_area_realloc(area, foreign[i], bytes), PLM_FOREIGN_BLOCK);
        for (int i = 0; i < 3 && !(flags & KEEPS_BLOCKS); i++)
            CHECK_FAILS(!plm_area_realloc(area, freed[i], bytes), PLM_DOUBLE_FREE);
    }
    for (size_t less = 0; less < 64; less++) CHECK_FAILS(!plm_area_realloc(area, live, SIZE_MAX - less), PLM_SIZE_OVERFLOW);
    for (int bits = 37; bits < 64; bits++) CHECK(!plm_area_realloc(area, live, ((size_t)1 << bits) - 48));
    CHECK(!plm_area_realloc(NULL, live, 1) && plm_last_status() == PLM_NULL_ARGUMENT);
    CHECK(is_filled(live, 5, 100));
    CHECK_EQ(plm_area_count(area), flags & KEEPS_BLOCKS ? 4 : 1);
}

static void lasts_in_a_file(uint32_t mode) {
    char *area = plm_area_file_open("lasting.area", BYTES, PLM_AREA_FILE_CREATE | mode, NULL);
    char *block = plm_area_realloc(area, strcpy(plm_area_alloc(area, 8), "lasting"), 6000);
    CHECK(block && plm_area_alloc(area, 8) && (block = plm_area_realloc(area, block, 9000)));
    size_t offset = block - area;
    CHECK_EQ(plm_area_file_close(area), PLM_OK);
    CHECK((area = plm_area_file_open("lasting.area", 0, PLM_AREA_FILE_READ_ONLY, NULL)));
    for (size_t bytes = 0; bytes <= 18000; bytes += 18000)
        CHECK_FAILS(!plm_area_realloc(area, area + offset, bytes), PLM_AREA_READ_ONLY);
    CHECK(strcmp(area + offset, "lasting") == 0 && plm_area_count(area) == 2);
    CHECK(plm_area_file_close(area) == PLM_OK && unlink("lasting.area") == 0);
}

int main(int count, char **arguments) {
    in_every_kind_of_area(keeps_contents);
    in_every_kind_of_area(stays_or_moves);
    in_every_kind_of_area(grows_to_the_whole_area);
    in_every_kind_of_area(outgrows_the_area);
    in_every_kind_of_area(refuses_bad_input);
    lasts_in_a_file(0);
    lasts_in_a_file(PLM_AREA_FILE_DURABLE);
    return again_without_rseq(count, arguments);
}
