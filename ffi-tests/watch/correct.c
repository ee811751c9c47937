/* A correct program that reuses memory in every way that it may. No watcher may find fault. */
#include "../c/check.h"
#include <plimem.h>
#include <pthread.h>
#include <sys/mman.h>

enum { SLOTS = 64, REGION = 1 << 18 };

static _Alignas(16) char memory[REGION];

static size_t below(size_t bound) {
    static _Thread_local uint64_t state = 1;
    state = state * 6364136223846793005u + 1442695040888963407u;
    return (state >> 33) % bound;
}

static size_t some_size(size_t most) { return below(below(16) ? 200 : most); }

static void check_filled(const char *block, size_t bytes, int value) {
    if (bytes) CHECK(block[0] == (char)value && !memcmp(block, block + 1, bytes - 1));
}

static void churn_heap(plm_task *task, size_t most, int turns) {
    char *blocks[SLOTS] = {0};
    size_t sizes[SLOTS] = {0};
    for (int turn = 0; turn < turns; turn++) {
        size_t slot = below(SLOTS), bytes = some_size(most), alignment = (size_t)1 << below(14);
        if (below(3) == 0) {
            blocks[slot] = plm_heap_realloc(task, blocks[slot], sizes[slot], bytes);
            check_filled(blocks[slot], bytes < sizes[slot] ? bytes : sizes[slot], slot);
        } else {
            check_filled(blocks[slot], sizes[slot], slot);
            plm_heap_free(task, blocks[slot], sizes[slot]);
            if (below(8)) alignment = 16;
            blocks[slot] = plm_heap_alloc_aligned(task, bytes, alignment);
            CHECK_EQ((uintptr_t)blocks[slot] % alignment, 0);
        }
        CHECK(blocks[slot]);
        memset(blocks[slot], slot, sizes[slot] = bytes);
    }
    for (int slot = 0; slot < SLOTS; slot++) plm_heap_free(task, blocks[slot], sizes[slot]);
}

static void count_call(void *calls) { ++*(int *)calls; }

/* Returns a frame of `bytes` that are all `depth`. */
static char *call(plm_task *task, size_t most, int depth, size_t bytes) {
    plm_mark entry = plm_stack_mark(task);
    int cleanups = 0;
    size_t own_bytes = some_size(most), skipped = below(9);
    char *own = memset(plm_stack_alloc(task, own_bytes), depth, own_bytes);
    CHECK_EQ(plm_on_cleanup(task, count_call, &cleanups), PLM_OK);
    for (int turn = 0; depth > 0 && turn < 3; turn++) {
        plm_mark mark = plm_stack_mark(task);
        size_t wanted = some_size(most);
        check_filled(call(task, most, depth - 1, wanted), wanted, depth - 1);
        if (below(2)) plm_stack_release(task, mark);
    }
    check_filled(own, own_bytes, depth);
    char *result = plm_stack_alloc_aligned(task, skipped + bytes, 256);
    CHECK(result && (uintptr_t)result % 256 == 0 && cleanups == 0);
    result = plm_stack_return(task, entry, memset(result + skipped, depth, bytes), bytes);
    CHECK(result && cleanups == 1);
    return result;
}

static void use_task(plm_task *task, size_t most) {
    for (int round = 0; round < 2; round++) {
        plm_mark mark = plm_stack_mark(task);
        CHECK(plm_stack_return(task, mark, plm_stack_alloc(task, 0), 0));
        call(task, most, 5, 10);
        CHECK(plm_stack_return(task, mark, NULL, 0));
        plm_stack_release(task, mark);
        churn_heap(task, most, 3000);
    }
}

static void *use_own_task(void *block) {
    plm_free(block);
    use_task(plm_task_current(), 300000);
    return NULL;
}

static void use_region(char *region) {
    plm_task *task = plm_task_confine(region, REGION, 0);
    use_task(task, 3000);
    /* What the heap has freed serves the stack. */
    memset(plm_stack_alloc(task, REGION - 8192), 1, REGION - 8192);
    CHECK_EQ(plm_task_delete(task), PLM_OK);
    memset(region, 0, REGION);
}

/* The second session takes the place of the first, which is deleted with a block in use. */
static void use_sessions(size_t budget_bytes) {
    plm_swapper *swapper = plm_swapper_new(budget_bytes, "/var/tmp");
    for (int round = 0; round < 2; round++) {
        plm_session *session = plm_session_new(swapper, REGION);
        CHECK(session);
        plm_task *task = plm_session_task(session);
        char *kept = memset(plm_heap_alloc(task, 5000), 7, 5000);
        for (int turn = 0; turn < 2; turn++) {
            char *unwritten = plm_heap_alloc(task, 100);
            CHECK_EQ(plm_session_park(session, false), PLM_OK);
            if (turn) CHECK(!plm_session_preswap(session) && !plm_swapper_settle(swapper));
            CHECK_EQ(plm_session_wake(session), PLM_OK);
            plm_heap_free(task, unwritten, 100);
            churn_heap(task, 3000, 200);
            call(task, 3000, 2, 10);
        }
        check_filled(kept, 5000, 7);
        if (round) CHECK_EQ(plm_session_park(session, false), PLM_OK);
        plm_session_delete(session);
    }
    plm_swapper_delete(swapper);
}

static void churn_area(void *area) {
    char *blocks[SLOTS] = {0};
    size_t sizes[SLOTS] = {0};
    for (int turn = 0; turn < 600; turn++) {
        size_t slot = below(SLOTS);
        check_filled(blocks[slot], sizes[slot], slot);
        if (turn % 3 == 0) {
            size_t bytes = some_size(3000);
            CHECK((blocks[slot] = plm_area_realloc(area, blocks[slot], bytes)));
            check_filled(blocks[slot], bytes < sizes[slot] ? bytes : sizes[slot], slot);
            memset(blocks[slot], slot, sizes[slot] = bytes);
            continue;
        }
        if (turn % 2 && blocks[slot])
            freen_((void **)&blocks[slot]);
        else
            CHECK_EQ(plm_area_free(area, blocks[slot]), PLM_OK);
        sizes[slot] = some_size(3000);
        blocks[slot] = turn % 5 ? plm_area_alloc(area, sizes[slot]) : plm_area_alloc_aligned(area, sizes[slot], 128);
        CHECK(blocks[slot]);
        memset(blocks[slot], slot, sizes[slot]);
    }
    for (int slot = 0; slot < SLOTS; slot += 2) CHECK_EQ(plm_area_free(area, blocks[slot]), PLM_OK);
    plm_area_info info;
    CHECK(plm_area_available(area) > 0 && plm_area_info_get(area, &info, sizeof info) == PLM_OK);
}

static void rewrite_blocks(void *area) {
    void *block = NULL;
    size_t bytes;
    while (plm_area_next_block(area, &block, &bytes) == PLM_OK && block) memset(block, 7, bytes);
}

static void use_areas(uint32_t flags) {
    void *area = plm_area_define(memory, REGION, flags), *copy = calloc(1, REGION);
    churn_area(area);
    if (!(flags & PLM_AREA_EXTEND)) {
        churn_area(plm_area_define(copy, REGION, flags));
        CHECK_EQ(plm_area_assign(copy, area), PLM_OK);
        rewrite_blocks(copy);
        churn_area(copy);
        char *stored = malloc(REGION);
        CHECK_EQ(plm_area_read(area, stored, plm_area_write(copy, stored, REGION)), PLM_OK);
        free(stored);
        churn_area(area);
        uint64_t linked = 0;
        CHECK_EQ(plm_area_alloc_linked(area, 100, "text", 5, NULL, 0, &linked), PLM_OK);
        CHECK(!strcmp(plm_area_pointer(area, linked), "text"));
        CHECK_EQ(plm_area_free_linked(area, linked, NULL, 0), PLM_OK);
        CHECK(plm_area_check(area) == PLM_OK && plm_area_check(copy) == PLM_OK);
        rewrite_blocks(memcpy(copy, area, REGION));
        churn_area(copy);
    }
    CHECK_EQ(plm_area_empty(area), PLM_OK);
    churn_area(area);
    CHECK_EQ(plm_area_release(area), PLM_OK);
    memset(memory, 0, REGION);
    free(copy);
}

static void *map(int sharing) {
    void *pages = mmap(NULL, REGION, PROT_READ | PROT_WRITE, sharing | MAP_ANONYMOUS, -1, 0);
    CHECK(pages != MAP_FAILED);
    return pages;
}

static void *shared;
static void allocate_in_shared(void) { strcpy(plm_area_alloc(shared, 100), "the child's"); }

static void share_and_unmap(void) {
    shared = plm_area_define(map(MAP_SHARED), REGION, 0);
    char *block = plm_area_alloc(shared, 100);
    CHECK_EQ(plm_area_free(shared, block), PLM_OK);
    CHECK_IN_CHILD(allocate_in_shared);
    CHECK(!strcmp(block, "the child's"));

    void *area = plm_area_define(map(MAP_PRIVATE), REGION, 0);
    churn_area(area);
    munmap(area, REGION);
    memset(map(MAP_PRIVATE), 1, REGION);
}

__attribute__((noinline)) static void use_locals(int round) {
    _Alignas(16) char locals[REGION];
    memset(locals, 0, sizeof locals);
    if (round == 0) churn_area(plm_area_define(locals, REGION, 0));
    else use_task(plm_task_confine(locals, REGION, 0), 1000);
}

static void use_unsized_calls(void) {
    char *block = plm_calloc(10, 10);
    check_filled(block, 100, 0);
    for (size_t bytes = 100; bytes < 1 << 20; bytes += bytes / 16) {
        memset(block, 3, plm_usable_size(block));
        block = plm_realloc(block, bytes + bytes / 16);
        check_filled(block, bytes, 3);
    }
    plm_free(block);
    /* Freed blocks that are being watched do not count against the limit. */
    plm_limit_set(24 << 20);
    for (int turn = 0; turn < 8; turn++) {
        CHECK((block = plm_malloc(10 << 20)));
        plm_free(block);
    }
    plm_limit_set(SIZE_MAX);
    CHECK(!plm_malloc(SIZE_MAX - 8) && !plm_stack_alloc(plm_task_current(), SIZE_MAX - 8));
}

/* A block of malloc's that only a block of plimem's leads to is no leak. */
void **holder;

int main(void) {
    pthread_t threads[2];
    for (int index = 0; index < 2; index++)
        CHECK(!pthread_create(&threads[index], NULL, use_own_task, plm_malloc(10)));
    for (int index = 0; index < 2; index++) CHECK(!pthread_join(threads[index], NULL));
    use_unsized_calls();
    use_region(memory);
    char *region = plm_malloc(REGION);
    use_region(region);
    plm_free(region);
    use_sessions(0);
    use_sessions(4 << 20);
    const uint32_t flags[] = {0, PLM_AREA_PRIVATE, PLM_AREA_ZERO_ON_ALLOC | PLM_AREA_ZERO_ON_FREE,
                              PLM_AREA_EXTEND};
    for (size_t index = 0; index < sizeof flags / sizeof *flags; index++) use_areas(flags[index]);
    void *extensible = plm_area_define(NULL, 1024, PLM_AREA_EXTEND);
    churn_area(extensible);
    CHECK_EQ(plm_area_release(extensible), PLM_OK);
    use_task(plm_task_current(), 300000);
    share_and_unmap();
    for (int round = 0; round < 3; round++) use_locals(round);
    *(holder = plm_malloc(sizeof *holder)) = malloc(10);
    puts("done");
}
