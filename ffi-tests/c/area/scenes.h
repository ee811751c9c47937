/* A small area in a known state, and one call of each kind to make on it. */
#ifndef AREA_SCENES_H
#define AREA_SCENES_H

#include "support.h"

/* Three blocks of RUN bytes fill a subpool. A gap of ROOMY bytes has room for a table of one lane. */
enum { BYTES = 96 << 10, SMALL = 48, RUN = 496, LARGE = 5000, ROOMY = 40 << 10, ALIGNMENT = 1024 };
enum { MOST_BLOCKS = 48 };

/* The blocks, in the order in which they lie. Those named GAP or POOLED are freed again. */
enum {
    POOLED_1, POOLED_2, POOLED_3, POOLABLE, GAP_1, BETWEEN_GAPS, GAP_2, UNPOOLED, GAP_3, SLOTS,
    RUNS, LAST = RUNS + 7, LAID
};

static char *area;

/* The blocks known to be live. Block `i` is filled with the byte `i + 1`. */
static struct shadow {
    struct { char *data; size_t bytes; } blocks[MOST_BLOCKS];
    int used;
    size_t tail_bytes;
} shadow;

static inline void keep(char *data, size_t bytes) {
    int i = shadow.used++;
    CHECK(data && i < MOST_BLOCKS);
    shadow.blocks[i].data = memset(data, i + 1, bytes);
    shadow.blocks[i].bytes = bytes;
}

static inline char *forget(int i) {
    char *data = shadow.blocks[i].data;
    shadow.blocks[i].data = NULL;
    return data;
}

/* Checks that no known block has changed, and counts them. */
static inline size_t intact_blocks(void) {
    size_t count = 0;
    for (int i = 0; i < shadow.used; i++) {
        if (!shadow.blocks[i].data) continue;
        CHECK(is_filled(shadow.blocks[i].data, i + 1, shadow.blocks[i].bytes));
        count++;
    }
    return count;
}

/* How the area differs from the usual one, in which the first lane is open and has two blocks. */
enum stage {
    USUAL,
    VERSION_1,
    SHUT,           /* Every lane is shut. */
    RESERVE,        /* The lane has a reserve. */
    NO_TABLE,       /* No small block has been freed. */
    NO_UNUSED_ROOM, /* The same, and only a gap has room for the table. */
    LANE_FULL,      /* The lane has no room for another block of RUN bytes. */
    DEPOT_FULL,     /* Nor has the depot. */
    ONLY_DEPOT,     /* Only the depot has such blocks. */
};

static inline void free_blocks(int first, int count) {
    for (int i = first; i < first + count; i++) CHECK_EQ(plm_area_free(area, forget(i)), PLM_OK);
}

static inline void set_stage(enum stage stage) {
    const size_t sizes[RUNS] = {SMALL, SMALL, SMALL, SMALL, LARGE, LARGE, LARGE, 300, LARGE, 16};
    shadow = (struct shadow){0};
    /* Dirt shows a table that is not zeroed. Each word of it is one more store to die after. */
    memset(area, 0, BYTES);
    for (size_t at = 8; at < BYTES; at += 512) area[at + 4] = 1;
    CHECK_EQ(plm_area_init(area, BYTES), PLM_OK);
    if (stage == VERSION_1) downgrade(area);
    for (int i = 0; i < LAID; i++) {
        size_t bytes = i < RUNS ? sizes[i] : i < LAST ? RUN : LARGE;
        keep(plm_area_alloc(area, bytes), bytes);
    }
    shadow.tail_bytes = (area + BYTES - shadow.blocks[LAST].data - LARGE - 16) & -16;
    if (stage == NO_UNUSED_ROOM) {
        char *gap = plm_area_alloc(area, ROOMY);
        keep(plm_area_alloc(area, shadow.tail_bytes - ROOMY - 16), SMALL);
        CHECK_EQ(plm_area_free(area, gap), PLM_OK);
    }
    if (stage != NO_TABLE && stage != NO_UNUSED_ROOM) free_blocks(POOLED_1, 3);
    free_blocks(GAP_1, 1), free_blocks(GAP_3, 1), free_blocks(GAP_2, 1);
    free_blocks(RUNS, stage == LANE_FULL ? 3 : stage == ONLY_DEPOT ? 4 : stage == DEPOT_FULL ? 6 : 0);
    if (stage == ONLY_DEPOT) keep(plm_area_alloc(area, RUN), RUN);
    if (stage == RESERVE) keep(plm_area_alloc(area, 100), 100);
    if (stage == SHUT) CHECK(plm_area_count(area) != SIZE_MAX);
}

enum verb { ALLOC, ALLOC_TAIL, ALLOC_ALIGNED, FREE, GROW, SHRINK, LINK, UNLINK, REDEF, COUNT, UPGRADE };

/* What shows that a call has gone the way that its scene is named for. */
enum sign {
    NO_COMMIT = 1, LONG_COMMIT = 1 << 1, LANE_LOSES = 1 << 2, LANE_GAINS = 1 << 3,
    DEPOT_LOSES = 1 << 4, DEPOT_GAINS = 1 << 5, RESERVE_CUT = 1 << 6, RESERVE_MADE = 1 << 7,
    TABLE_AT_END = 1 << 8, TABLE_IN_GAP = 1 << 9, TABLE_GONE = 1 << 10, TOP_RISES = 1 << 11,
    TOP_FALLS = 1 << 12, GAPS_SHRINK = 1 << 13, GAPS_GROW = 1 << 14, RUN_MERGED = 1 << 15,
    NOW_VERSION_2 = 1 << 16,
};

static const struct scene {
    const char *name;
    enum stage stage;
    enum verb verb;
    size_t argument; /* Bytes, or which block. */
    unsigned signs;
} scenes[] = {
    {"pop in a lane", USUAL, ALLOC, SMALL, NO_COMMIT | LANE_LOSES},
    {"free in a lane", USUAL, FREE, POOLABLE, NO_COMMIT | LANE_GAINS},
    {"version 1: take from a subpool", VERSION_1, ALLOC, SMALL, 0},
    {"cut from the reserve", RESERVE, ALLOC, 1000, NO_COMMIT | RESERVE_CUT},
    {"open a lane", SHUT, ALLOC, SMALL, LANE_LOSES},
    {"make the table at the far end", NO_TABLE, FREE, POOLABLE, TABLE_AT_END},
    {"make the table in a gap", NO_UNUSED_ROOM, FREE, POOLABLE, TABLE_IN_GAP},
    {"a new reserve", USUAL, ALLOC, 1000, RESERVE_MADE},
    {"hand a subpool to the depot", LANE_FULL, FREE, RUNS + 3, DEPOT_GAINS},
    {"fetch a subpool from the depot", ONLY_DEPOT, ALLOC, RUN, DEPOT_LOSES},
    {"merge a run", DEPOT_FULL, FREE, RUNS + 6, RUN_MERGED},
    {"drain", RESERVE, ALLOC_TAIL, 0, TABLE_GONE},
    {"merge both ways", USUAL, FREE, BETWEEN_GAPS, GAPS_GROW},
    {"split", USUAL, ALLOC, 4500, GAPS_SHRINK},
    {"take a whole gap", USUAL, ALLOC, LARGE, GAPS_SHRINK},
    {"raise the top", USUAL, ALLOC, 2 * LARGE, TOP_RISES},
    {"lower the top", USUAL, FREE, LAST, TOP_FALLS},
    {"grow in place", USUAL, GROW, POOLABLE, GAPS_SHRINK},
    {"shrink in place", USUAL, SHRINK, BETWEEN_GAPS, GAPS_GROW},
    {"allocate aligned", USUAL, ALLOC_ALIGNED, 1000, GAPS_SHRINK},
    {"allocate and link", USUAL, LINK, 1000, GAPS_SHRINK},
    {"unlink and free, in a long commit", USUAL, UNLINK, BETWEEN_GAPS, LONG_COMMIT},
    {"redef", USUAL, REDEF, BYTES - 4096, TABLE_GONE},
    {"count", USUAL, COUNT, 0, NO_COMMIT},
    {"version 1: give to a subpool", VERSION_1, FREE, POOLABLE, 0},
    {"version 1: open subpools", VERSION_1, FREE, UNPOOLED, 0},
    {"version 1: allocate aligned", VERSION_1, ALLOC_ALIGNED, 1000, 0},
    {"version 1: unlink and free", VERSION_1, UNLINK, BETWEEN_GAPS, 0},
    {"upgrade", VERSION_1, UPGRADE, 0, NOW_VERSION_2},
};
enum { LANE_POP, LANE_FREE, OLD_POP, SCENES = sizeof scenes / sizeof *scenes };

/* The signs of what has happened to the area since it was `old`. */
static inline unsigned signs_since(const char *old) {
#define RISE(measure, ...) ((long)(measure(area, ##__VA_ARGS__) - measure(old, ##__VA_ARGS__)))
    long lane = RISE(pooled_in, 0, SMALL), depot = RISE(pooled_in, DEPOT, RUN), top = RISE(word_at, TOP_OFFSET);
    long gaps = 16 * ((long)(word_at(area, GAPS_OFFSET) >> 32) - (long)(word_at(old, GAPS_OFFSET) >> 32));
    struct table table = table_of(area);
    bool had_table = table_of(old).lanes, is_new_table = table.lanes && !had_table;
    bool has_committed = memcmp(area + LOG_LEN_OFFSET, old + LOG_LEN_OFFSET, HEADER_BYTES - LOG_LEN_OFFSET);
    return NO_COMMIT * !has_committed | LONG_COMMIT * (word_at(area, LOG_LEN_OFFSET) > SHORT_LOG) |
           LANE_LOSES * (lane < 0) | LANE_GAINS * (lane > 0) |
           DEPOT_LOSES * (depot < 0) | DEPOT_GAINS * (depot > 0) |
           (RISE(reserve_of, 0) <= 0 ? 0 : reserve_of(old, 0) ? RESERVE_CUT : RESERVE_MADE) |
           (!is_new_table ? 0 : table.end == BYTES ? TABLE_AT_END : TABLE_IN_GAP) |
           TABLE_GONE * (had_table && !table.lanes) | TOP_RISES * (top > 0) | TOP_FALLS * (top < 0) |
           GAPS_SHRINK * (gaps < 0) | GAPS_GROW * (gaps > 0) | RUN_MERGED * (gaps > 2 * RUN) |
           NOW_VERSION_2 * RISE(version_of);
#undef RISE
}

/* A call that is ready to be made. A block that it will free is no longer in the shadow, and of one
 * that it will resize, only the bytes that stay are. */
struct call { const struct scene *scene; char *block; size_t bytes; uint64_t *slots; };

static inline bool resizes(struct call call) { return call.scene->verb == GROW || call.scene->verb == SHRINK; }

static inline struct call prepare(const struct scene *scene) {
    set_stage(scene->stage);
    struct call call = {.scene = scene, .bytes = scene->verb == ALLOC_TAIL ? shadow.tail_bytes : scene->argument};
    if (scene->verb == FREE || scene->verb == UNLINK) call.block = forget(scene->argument);
    if (resizes(call)) call.block = shadow.blocks[scene->argument].data, call.bytes = 1000;
    if (scene->verb == SHRINK) shadow.blocks[scene->argument].bytes = call.bytes;
    if (scene->verb == LINK || scene->verb == UNLINK) call.slots = (uint64_t *)shadow.blocks[SLOTS].data;
    if (call.slots) {
        shadow.blocks[SLOTS].bytes = 0;
        call.slots[0] = call.slots[1] = 0;
    }
    return call;
}

static const char contents[] = "more than the one word that is logged";

/* Changes the root and two slots from 0 to `value`. */
static inline char *relink(struct call call, uint64_t value) {
    uint64_t holder = (char *)call.slots - area, offset;
    const plm_area_link links[] = {{0, 0, 0, value}, {holder, 0, 0, value}, {holder, 8, 0, value}};
    if (call.block) return CHECK_EQ(plm_area_free_linked(area, call.block - area, links, 3), PLM_OK), NULL;
    CHECK_EQ(plm_area_alloc_linked(area, call.bytes, contents, sizeof contents, links, 3, &offset), PLM_OK);
    return area + offset;
}

/* Whether a link call has happened. All its slots must agree, and lead to the new contents. */
static inline bool is_linked(struct call call) {
    uint64_t root = plm_area_root(area);
    CHECK(call.slots[0] == root && call.slots[1] == root);
    if (root && !call.block) CHECK(strcmp(area + root, contents) == 0);
    return root;
}

/* Makes the call, and gives the block that it allocated or resized, if any. */
static inline char *perform(struct call call) {
    char *block = NULL;
    switch (call.scene->verb) {
    case ALLOC:
    case ALLOC_TAIL: CHECK((block = plm_area_alloc(area, call.bytes))); break;
    case ALLOC_ALIGNED:
        CHECK((block = plm_area_alloc_aligned(area, call.bytes, ALIGNMENT)) && (uintptr_t)block % ALIGNMENT == 0);
        break;
    case GROW:
    case SHRINK: CHECK((block = plm_area_realloc(area, call.block, call.bytes))); break;
    case UPGRADE: CHECK_EQ(plm_area_upgrade(area), PLM_OK); break;
    case FREE: CHECK_EQ(plm_area_free(area, call.block), PLM_OK); break;
    case LINK: block = relink(call, PLM_AREA_NEW_BLOCK); break;
    case UNLINK: relink(call, 1); break;
    case REDEF: CHECK_EQ(plm_area_redef(area, call.bytes), PLM_OK); break;
    case COUNT: CHECK(plm_area_count(area) != SIZE_MAX); break;
    }
    return block;
}

#endif
