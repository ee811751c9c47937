/* The allocators that area.c can be built for. Each has an area of the same size in shared memory. */
#ifndef AREA_SIDES_H
#define AREA_SIDES_H

#include "bench.h"

#define AREA_BYTES ((size_t)48 << 20)

static inline void *area_memory(void) {
    void *memory = mmap(NULL, AREA_BYTES, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    REQUIRE(memory != MAP_FAILED);
    return memory;
}

/* A name for a file that is removed as soon as it is open. */
static inline const char *area_path(void) {
    static char path[64];
    snprintf(path, sizeof path, "/dev/shm/plimem-bench-%d", (int)getpid());
    return path;
}

/* Maps every page into this process, so that no side is timed taking page faults. */
static inline void area_touch(void *area) {
#ifdef SIDE_LIBPMEMOBJ
    (void)area; /* Its `prefault` setting does this. */
#else
    size_t inset = (uintptr_t)area % getpagesize();
    REQUIRE(madvise((char *)area - inset, inset + AREA_BYTES, MADV_POPULATE_WRITE) == 0);
#endif
}

#if defined(SIDE_FILE) || defined(SIDE_RAW) || defined(SIDE_PRIVATE)
#include <plimem.h>

typedef void *area_block;

#if defined(SIDE_FILE)
#define AREA_IS_SHARED true
static inline void *area_new(void) {
    void *area = plm_area_file_open(area_path(), AREA_BYTES, PLM_AREA_FILE_CREATE, NULL);
    REQUIRE(area != NULL && unlink(area_path()) == 0);
    return area;
}
#elif defined(SIDE_RAW)
#define AREA_IS_SHARED true
static inline void *area_new(void) {
    void *area = area_memory();
    REQUIRE(plm_area_init(area, AREA_BYTES) == PLM_OK);
    return area;
}
#else
#define AREA_IS_SHARED false
static inline void *area_new(void) {
    void *area = area_memory();
    REQUIRE(plm_area_init_with(area, AREA_BYTES, PLM_AREA_PRIVATE) == PLM_OK);
    return area;
}
#endif

#define area_alloc(area, block, bytes) REQUIRE(*(block) = plm_area_alloc(area, bytes))
#define area_free(area, block) REQUIRE(plm_area_free(area, *(block)) == PLM_OK)
#define area_address(area, block) (block)
#define area_check(area) REQUIRE(plm_area_check(area) == PLM_OK)

#elif defined(SIDE_BOOST) || defined(SIDE_BOOST_SPIN)
#include "area_boost.h"

typedef void *area_block;

#define AREA_IS_SHARED true
#define area_new() boost_area_new(area_memory(), AREA_BYTES)
#define area_alloc(area, block, bytes) REQUIRE(*(block) = boost_area_alloc(area, bytes))
#define area_free(area, block) boost_area_free(area, *(block))
#define area_address(area, block) (block)
#define area_check(area) REQUIRE(boost_area_is_sound(area))

#elif defined(SIDE_LIBPMEMOBJ)
#include <libpmemobj.h>

typedef PMEMoid area_block;

#define AREA_IS_SHARED false
static inline void *area_new(void) {
    PMEMobjpool *pool = pmemobj_create(area_path(), "bench", AREA_BYTES, 0600);
    REQUIRE(pool != NULL && unlink(area_path()) == 0);
    return pool;
}

#define area_alloc(area, block, bytes) REQUIRE(pmemobj_alloc(area, block, bytes, 0, NULL, NULL) == 0)
#define area_free(area, block) pmemobj_free(block)
#define area_address(area, block) ((void *)((char *)(area) + (block).off))
#define area_check(area) ((void)(area))
#endif

#endif
