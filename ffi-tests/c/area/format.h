/* Reading an area's own words, as docs/area-format.md lays them out. */
#ifndef AREA_FORMAT_H
#define AREA_FORMAT_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum {
    VERSION_OFFSET = 7, LOCK_OFFSET = 64, BELL_OFFSET = 72, LOG_LEN_OFFSET = 80, VALUE_OFFSET = 320,
    SALT_OFFSET = 328, TOP_OFFSET = 336, LANES_OFFSET = 344, GAPS_OFFSET = 360, HEADER_BYTES = 512,
};
enum { COMMITTED = 1, STARVING = 2, UPGRADED = 1 << 14, SHORT_LOG = 14 };
enum { LANE_BYTES = 2160, FROM_LANE_LOCK = 40, DEPOT = -1, STRANGER_KIND = 3, OPEN_KIND = 5 };

static inline uint64_t word_at(const void *area, size_t offset) {
    return *(const volatile uint64_t *)((const char *)area + offset);
}

static inline uint64_t lock_of(const void *area) { return word_at(area, LOCK_OFFSET); }
static inline int kind_of(uint64_t lock) { return lock >> 7 & 7; }
static inline int thread_in(uint64_t lock) { return lock >> 10 & 0x3FFFFF; }

static inline int version_of(const void *area) { return word_at(area, SALT_OFFSET) & UPGRADED ? 2 : 1; }

/* Makes a new, empty area one of version 1. */
static inline void downgrade(char *area) {
    area[VERSION_OFFSET] = 1;
    *(uint64_t *)(area + SALT_OFFSET) &= ~(uint64_t)UPGRADED;
}

struct table { size_t end; int lanes; };

static inline struct table table_of(const void *area) {
    uint64_t word = word_at(area, LANES_OFFSET);
    return (struct table){(size_t)(uint32_t)word * 16, word >> 32};
}

static inline size_t lane_offset(struct table table, int lane) {
    return table.end - FROM_LANE_LOCK - (lane + 1) * LANE_BYTES;
}

/* A word so many below a lane's lock word, or 0 if there is no table. */
static inline uint64_t below_lane(const void *area, int lane, size_t words) {
    struct table table = table_of(area);
    return lane < table.lanes && table.lanes ? word_at(area, lane_offset(table, lane) - 8 * words) : 0;
}

static inline uint64_t reserve_of(const void *area, int lane) { return below_lane(area, lane, 1); }

/* How many blocks for `bytes` of data, a multiple of 16, a lane or the depot has. */
static inline size_t pooled_in(const void *area, int lane, size_t bytes) {
    return below_lane(area, lane, bytes / 16 + 1) >> 32;
}

/* The lane's lock word, or 0 if it has no owner. */
static inline uint64_t lane_owner(const void *area, int lane) {
    uint64_t word = below_lane(area, lane, 0);
    return kind_of(word) == OPEN_KIND ? 0 : word;
}

/* It changes with any lock word that has an owner, and is 0 if none has. */
static inline uint64_t locks_of(const void *area) {
    uint64_t digest = lock_of(area);
    for (int lane = 0; lane < table_of(area).lanes; lane++) digest = 3 * digest + lane_owner(area, lane);
    return digest;
}

#endif
