/* Large blocks: the mapping limit, a refused munmap, and growth by realloc. */
#include "preloaded.h"
#include <sys/mman.h>
#include <sys/syscall.h>

static bool is_munmap_refused;
static size_t refusals;

/* The program's definition comes before the C library's. */
int munmap(void *start, size_t bytes) {
    if (!is_munmap_refused) return syscall(SYS_munmap, start, bytes);
    refusals++;
    errno = ENOMEM;
    return -1;
}

static void scattered_blocks_take_few_mappings(void) {
    enum { BLOCKS = 300000, BYTES = 132 << 10 };
    static char *blocks[BLOCKS];
    size_t before = mapping_count();
    for (int at = 0; at < BLOCKS; at++) CHECK((blocks[at] = malloc(BYTES)));
    for (int at = 0; at < BLOCKS; at += 2) free(blocks[at]);
    malloc_trim(0);
    CHECK(mapping_count() < before + 2000);
    for (int at = 1; at < BLOCKS; at += 2) free(blocks[at]);
    malloc_trim(0);
    CHECK(status_bytes("VmSize:") < 1024 * MIB);
}

static void a_refused_munmap_loses_nothing(void) {
    is_munmap_refused = true;
    for (int turn = 0; turn < 10; turn++) {
        free(filled(70 * MIB));
        malloc_trim(0);
    }
    CHECK(refusals > 0 && resident() < 8 * MIB && status_bytes("VmSize:") < 200 * MIB);
}

static void growth_does_not_copy_each_time(void) {
    enum { STEP = 64 << 10, MOST = 128 << 20 };
    char *block = NULL;
    size_t moves = 0;
    for (size_t bytes = STEP; bytes <= MOST; bytes += STEP) {
        uintptr_t old = (uintptr_t)block;
        CHECK((block = realloc(block, bytes)));
        moves += (uintptr_t)block != old;
        block[bytes - 1] = (char)(bytes / STEP);
        CHECK(malloc(140 << 10)); /* A neighbour that is in the way. */
    }
    for (size_t bytes = STEP; bytes <= MOST; bytes += STEP) CHECK_EQ(block[bytes - 1], (char)(bytes / STEP));
    CHECK(moves < 50);
}

int main(void) {
    CHECK_IN_CHILD(scattered_blocks_take_few_mappings);
    CHECK_IN_CHILD(a_refused_munmap_loses_nothing);
    CHECK_IN_CHILD(growth_does_not_copy_each_time);
}
