/* Running a test on an area of every kind: each flag, version 1, extensible, and in a file. */
#ifndef AREA_KINDS_H
#define AREA_KINDS_H

#include "../area_value/support.h"

enum { BYTES = 256 << 10, KEEPS_BLOCKS = PLM_AREA_DONT_FREE | PLM_AREA_NO_FREEING };

static inline void try_on(void (*test)(char *, uint32_t), void *area, uint32_t flags) {
    CHECK(area);
    test(area, flags);
    CHECK_EQ(plm_area_check(area), PLM_OK);
}

/* The areas are new, and those in memory are dirty. */
static inline void in_every_kind_of_area(void (*test)(char *area, uint32_t flags)) {
    static _Alignas(16) char memory[BYTES];
    for (uint32_t flags = 0; flags < 2 * PLM_AREA_EXTEND; flags++) {
        void *area = plm_area_define(memset(memory, 0x5A, BYTES), BYTES, flags);
        if (!area && plm_last_status() == PLM_BAD_FLAGS && flags & (flags - 1)) continue;
        fprintf(stderr, "flags %u\n", flags);
        try_on(test, area, flags);
        CHECK_EQ(plm_area_release(area), PLM_OK);
    }
    CHECK_EQ(plm_area_init(memory, BYTES), PLM_OK);
    downgrade(memory);
    try_on(test, memory, 0);
    CHECK_EQ(version_of(memory), 1);

    void *file = plm_area_file_open("kind.area", BYTES, PLM_AREA_FILE_CREATE, NULL);
    try_on(test, file, 0);
    CHECK(plm_area_file_close(file) == PLM_OK && unlink("kind.area") == 0);
}

#endif
