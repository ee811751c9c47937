/* plm_area_alloc_aligned: every alignment, how long it lasts, and each kind of bad input. */
#include "kinds.h"

enum { MOST_BITS = 14, SIZES = 3, LASTING = 64 << 10 };

static void aligns(char *area, uint32_t flags) {
    const size_t sizes[SIZES] = {0, 100, 4500};
    char *blocks[(MOST_BITS + 1) * SIZES];
    const int count = sizeof blocks / sizeof *blocks;
    /* The second round finds the gaps and subpools that the first has left. */
    for (int round = 0; round < (flags & KEEPS_BLOCKS ? 1 : 2); round++) {
        for (int i = 0; i < count; i++) {
            size_t alignment = (size_t)1 << i / SIZES, bytes = sizes[i % SIZES];
            CHECK((blocks[i] = plm_area_alloc_aligned(area, bytes, alignment)));
            CHECK_EQ((uintptr_t)blocks[i] % (alignment < 16 ? 16 : alignment), 0);
            if (flags & PLM_AREA_ZERO_ON_ALLOC) CHECK(is_filled(blocks[i], 0, bytes));
            memset(blocks[i], i + 1, bytes);
        }
        CHECK_EQ(plm_area_count(area), count);
        CHECK_EQ(plm_area_check(area), PLM_OK);
        for (int i = 0; i < count; i++) {
            CHECK(is_filled(blocks[i], i + 1, sizes[i % SIZES]));
            if (i % 2) freen_((void **)&blocks[i]);
            else CHECK_EQ(plm_area_free(area, blocks[i]), PLM_OK);
        }
    }
    /* What was skipped is not lost. */
    if (!(flags & KEEPS_BLOCKS)) CHECK(plm_area_alloc(area, BYTES - PLM_AREA_SIZE_FOR(16) + 16) == area + HEADER_BYTES + 16);
}

static void outgrows_the_area(char *area, uint32_t flags) {
    for (size_t alignment = 32; alignment <= 8 * BYTES; alignment *= 16) {
        char *block = plm_area_alloc_aligned(area, BYTES, alignment);
        if (!(flags & PLM_AREA_EXTEND)) CHECK(!block && plm_last_status() == PLM_AREA_FULL);
        else CHECK(block && (uintptr_t)block % alignment == 0 && plm_area_free(area, memset(block, 1, BYTES)) == PLM_OK);
    }
}

static void refuses_bad_input(char *area, uint32_t flags) {
    const size_t crooked[] = {0, 3, 24, 4097, SIZE_MAX};
    for (int i = 0; i < 5; i++) CHECK_FAILS(!plm_area_alloc_aligned(area, 1, crooked[i]), PLM_BAD_ALIGNMENT);
    for (size_t less = 0; less < 64; less++) {
        CHECK_FAILS(!plm_area_alloc_aligned(area, SIZE_MAX - less, 64), PLM_SIZE_OVERFLOW);
        CHECK_FAILS(!plm_area_alloc_aligned(area, SIZE_MAX / 2 - less, 4096), PLM_SIZE_OVERFLOW);
    }
    CHECK_FAILS(!plm_area_alloc_aligned(area, 1, SIZE_MAX / 2 + 1), PLM_SIZE_OVERFLOW);
    CHECK_FAILS(!plm_area_alloc_aligned(area, 1, SIZE_MAX / 4 + 1), flags & PLM_AREA_EXTEND ? PLM_AREA_TOO_LARGE : PLM_AREA_FULL);
    CHECK(!plm_area_alloc_aligned(NULL, 1, 64) && plm_last_status() == PLM_NULL_ARGUMENT);
    CHECK_EQ(plm_area_count(area), 0);
}

static void lasts_in_every_opening(uint32_t mode) {
    char *first = plm_area_file_open("lasting.area", BYTES, PLM_AREA_FILE_CREATE | mode, NULL), *others[4];
    char *block = plm_area_alloc_aligned(first, 100, LASTING);
    CHECK(block);
    for (int i = 0; i < 4; i++) {
        CHECK((others[i] = plm_area_file_open("lasting.area", 0, i % 2 ? 0 : PLM_AREA_FILE_READ_ONLY, NULL)));
        CHECK_EQ((uintptr_t)(others[i] + (block - first)) % LASTING, 0);
    }
    CHECK_FAILS(!plm_area_alloc_aligned(others[0], 1, 64), PLM_AREA_READ_ONLY);
    for (int i = 0; i < 4; i++) CHECK_EQ(plm_area_file_close(others[i]), PLM_OK);
    CHECK(plm_area_file_close(first) == PLM_OK && unlink("lasting.area") == 0);
}

int main(void) {
    in_every_kind_of_area(aligns);
    in_every_kind_of_area(outgrows_the_area);
    in_every_kind_of_area(refuses_bad_input);
    lasts_in_every_opening(0);
    lasts_in_every_opening(PLM_AREA_FILE_DURABLE);
    return 0;
}
