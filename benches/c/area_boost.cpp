// The allocator of managed_shared_memory, without the segment manager around it.
#include <boost/interprocess/mem_algo/rbtree_best_fit.hpp>
#include <boost/interprocess/sync/mutex_family.hpp>
#include <new>

extern "C" {
#include "area_boost.h"
}

using Area = boost::interprocess::rbtree_best_fit<boost::interprocess::mutex_family>;

void *boost_area_new(void *memory, size_t bytes) { return new (memory) Area(bytes, 0); }
void *boost_area_alloc(void *area, size_t bytes) { return static_cast<Area *>(area)->allocate(bytes); }
void boost_area_free(void *area, void *block) { static_cast<Area *>(area)->deallocate(block); }
bool boost_area_is_sound(void *area) { return static_cast<Area *>(area)->check_sanity(); }
