/* One interface over each allocator of areas. A SIDE_ macro chooses, and gives `area_new`,
 * `area_alloc` (NULL if nothing fits), `area_free` and `area_check`. */
#ifndef AREA_SIDES_H
#define AREA_SIDES_H

#include "bench.h"

#define MIB ((size_t)1 << 20)

#if defined SIDE_BOOST || defined SIDE_BOOST_SPIN
#include "area_boost.h"

#define area_new(bytes) boost_area_new(shared_memory(bytes), bytes)
#define area_alloc boost_area_alloc
#define area_free boost_area_free
#define area_check(area) REQUIRE(boost_area_is_sound(area))

#elif defined SIDE_LIBPMEMOBJ
#include <libpmemobj.h>

/* The half of an object's name that its address does not give. */
static uint64_t pool_id;

/* Its smallest block takes 128 bytes, so it needs more room than the others. */
static inline void *area_new(size_t bytes) {
    PMEMobjpool *pool = pmemobj_create(area_path(), "bench", 4 * bytes, 0600);
    REQUIRE(pool != NULL && unlink(area_path()) == 0);
    pool_id = pmemobj_root(pool, 1).pool_uuid_lo;
    return pool;
}

INLINE void *area_alloc(void *area, size_t bytes) {
    PMEMoid object;
    return pmemobj_alloc(area, &object, bytes, 0, NULL, NULL) == 0 ? (char *)area + object.off : NULL;
}

INLINE void area_free(void *area, void *block) {
    pmemobj_free(&(PMEMoid){pool_id, (char *)block - (char *)area});
}

#define area_check(area) ((void)(area))

#elif defined SIDE_GLIBC
/* Its blocks lie above the first break, as an area's do above its origin. */
#define area_new(bytes) ((void)(bytes), sbrk(0))
#define area_alloc(area, bytes) ((void)(area), malloc(bytes))
#define area_free(area, block) ((void)(area), free(block))
#define area_check(area) ((void)(area))

#elif defined SIDE_FILE || defined SIDE_RAW || defined SIDE_PRIVATE || defined SIDE_MULTICS || \
    defined SIDE_ZEROED
#include <plimem.h>
#define AREA_IS_PLIMEM

static inline void *area_new(size_t bytes) {
#if defined SIDE_FILE
    void *area = plm_area_file_open(area_path(), bytes, PLM_AREA_FILE_CREATE, NULL);
    REQUIRE(area != NULL && unlink(area_path()) == 0);
#elif defined SIDE_PRIVATE
    void *area = shared_memory(bytes);
    REQUIRE(plm_area_init_with(area, bytes, PLM_AREA_PRIVATE) == PLM_OK);
#else
    void *area = shared_memory(bytes);
    REQUIRE(plm_area_init(area, bytes) == PLM_OK);
#endif
    return area;
}

INLINE void *area_alloc(void *area, size_t bytes) {
#if defined SIDE_MULTICS
    void *block;
    alloc_(&(int32_t){bytes / 4}, &area, &block);
#else
    void *block = plm_area_alloc(area, bytes);
#endif
#if defined SIDE_ZEROED
    if (block) memset(block, 0, bytes);
    ESCAPE(block); /* Or the compiler drops the zeros that the load overwrites. */
#endif
    return block;
}

INLINE void area_free(void *area, void *block) {
#if defined SIDE_MULTICS
    (void)area;
    freen_(&block);
#else
    REQUIRE(plm_area_free(area, block) == PLM_OK);
#endif
}

#define area_check(area) REQUIRE(plm_area_check(area) == PLM_OK)

#else
#error "define a SIDE_ macro"
#endif

/* Maps every page into this process, so that no side is timed taking page faults. Shared memory
 * that is read is mapped writable too, and many pages at a time. */
static inline void area_touch(void *area, size_t bytes) {
#if defined SIDE_LIBPMEMOBJ || defined SIDE_GLIBC
    (void)area, (void)bytes; /* One has its `prefault` setting, and the other the warm-up. */
#else
    size_t inset = (uintptr_t)area % getpagesize();
    REQUIRE(madvise((char *)area - inset, inset + bytes, MADV_POPULATE_READ) == 0);
#endif
}

/* For loads.h, an area is a heap. */
typedef void *heap;

/* The highest end of a block that this process has had. The branch is all but never taken. */
static uintptr_t highest_end;

INLINE void *heap_alloc(heap area, size_t bytes) {
    void *block = area_alloc(area, bytes);
    uintptr_t end = (uintptr_t)block + bytes;
    if (__builtin_expect(end > highest_end, 0)) highest_end = end;
    return block;
}

#define heap_free(area, block, bytes) ((void)(bytes), area_free(area, block))

#endif
