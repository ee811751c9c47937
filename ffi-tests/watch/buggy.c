/* One mistake, which the argument names. Nothing else here is wrong. */
#include "../c/check.h"
#include <plimem.h>
#include <pthread.h>

static _Alignas(16) char memory[1 << 16];
static const char *chosen;
static plm_task *task;

#define SCENE(name) if (!strcmp(chosen, name))

static void touch(void *address) { *(volatile char *)address = 1; }

static void *free_twice(void *block) {
    plm_free(block);
    plm_free(block);
    return NULL;
}

static void heap_scenes(size_t bytes) {
    static char *volatile block, *volatile other; /* Still reachable at exit. */
    block = plm_heap_alloc(task, bytes);
    other = plm_heap_alloc(task, bytes);
    SCENE("heap_use") {
        plm_heap_free(task, block, bytes);
        other = plm_heap_alloc(task, bytes);
        touch(block + bytes - 1);
    }
    SCENE("realloc_use") {
        other = plm_heap_realloc(task, block, bytes, bytes + 1);
        touch(block);
    }
    SCENE("double_free") {
        plm_heap_free(task, block, bytes);
        plm_heap_free(task, other, bytes);
        other = plm_heap_alloc(task, bytes);
        plm_heap_free(task, block, bytes);
    }
    SCENE("taskless_double_free") {
        pthread_t thread;
        CHECK(!pthread_create(&thread, NULL, free_twice, block) && !pthread_join(thread, NULL));
    }
    SCENE("leak") other = NULL;
    SCENE("unwritten") if (*block) puts("not zero");
    SCENE("foreign") plm_heap_free(task, &chosen, bytes);
    SCENE("interior") plm_heap_free(task, block + 16, bytes);
    SCENE("wrong_size") plm_heap_free(task, block, bytes - 1);
    SCENE("wrong_realloc_size") plm_heap_realloc(task, block, bytes - 1, bytes - 2);
    SCENE("heap_overrun") {
        touch(block + bytes);
        plm_heap_free(task, block, bytes);
    }
    SCENE("realloc_overrun") {
        touch(block + bytes);
        plm_realloc(block, bytes - 1);
    }
}

static void stack_scenes(size_t bytes) {
    plm_mark outer = plm_stack_mark(task);
    char *frame = plm_stack_alloc(task, bytes);
    plm_mark inner = plm_stack_mark(task);
    SCENE("stack_use") {
        plm_stack_release(task, outer);
        touch(frame);
    }
    SCENE("return_use") {
        char *result = plm_stack_alloc(task, 200);
        memset(result, 1, 200);
        plm_stack_return(task, outer, result, 8);
        touch(result);
    }
    SCENE("stale_mark") {
        plm_stack_release(task, outer);
        plm_stack_alloc(task, bytes);
        plm_stack_release(task, inner);
    }
    SCENE("foreign_mark") plm_stack_release(plm_task_new(0), inner);
    SCENE("frame_overrun") {
        touch(frame + bytes);
        plm_stack_alloc(task, bytes);
        plm_stack_release(task, outer);
    }
}

static void area_scenes(void *area, size_t bytes) {
    char *block = plm_area_alloc(area, bytes);
    SCENE("area_realloc_use") {
        CHECK(plm_area_alloc(area, bytes) && plm_area_realloc(area, block, 2 * bytes + 100) != block);
        touch(block);
    }
    SCENE("area_shrunk_use") {
        CHECK(plm_area_realloc(area, block, 1) == block);
        touch(block + bytes - 1);
    }
    SCENE("area_aligned_use") {
        CHECK_EQ(plm_area_free(area, block = plm_area_alloc_aligned(area, bytes, 256)), PLM_OK);
        touch(block);
    }
    SCENE("area_use") {
        CHECK_EQ(plm_area_free(area, block), PLM_OK);
        CHECK_EQ(plm_area_count(area), 0);
        touch(block);
    }
    SCENE("unlinked_use") {
        CHECK_EQ(plm_area_free_linked(area, plm_area_offset(area, block), NULL, 0), PLM_OK);
        touch(block);
    }
    SCENE("empty_use") {
        CHECK_EQ(plm_area_empty(area), PLM_OK);
        touch(block);
    }
}

/* buggy SCENE BYTES [WHERE] */
int main(int count, char **arguments) {
    CHECK(count >= 3);
    chosen = arguments[1];
    size_t bytes = strtoul(arguments[2], NULL, 10);
    const char *where = count > 3 ? arguments[3] : "";
    int is_confined = !strcmp(where, "confined");
    task = is_confined ? plm_task_confine(memory, sizeof memory, 0) : plm_task_current();
    heap_scenes(bytes);
    stack_scenes(bytes);
    if (!strcmp(where, "static")) area_scenes(plm_area_define(memory, sizeof memory, 0), bytes);
    if (!strcmp(where, "wiped"))
        area_scenes(plm_area_define(malloc(4096), 4096, PLM_AREA_ZERO_ON_FREE), bytes);
    if (!strcmp(where, "extensible"))
        area_scenes(plm_area_define(NULL, 1024, PLM_AREA_EXTEND), bytes);
    puts("done");
}
