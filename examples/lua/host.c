/* Runs a script in an unmodified Lua 5.4 whose every object lives on plimem's heap. */
#include <inttypes.h>
#include <lauxlib.h>
#include <lualib.h>
#include <plimem.h>
#include <stdio.h>

/* Lua knows a block's size when it frees it, so it can use the inline, sized calls. */
static void *allocate(void *task, void *block, size_t old_bytes, size_t new_bytes) {
    if (new_bytes == 0) {
        if (block) plm_heap_free(task, block, old_bytes);
        return NULL;
    }
    return block ? plm_heap_realloc(task, block, old_bytes, new_bytes)
                 : plm_heap_alloc(task, new_bytes);
}

static void show_heap(const char *when) {
    plm_stats stats;
    if (plm_stats_get(&stats, sizeof stats) == PLM_OK)
        printf("plimem, %s: %" PRIu64 " KiB in use, %" PRIu64 " KiB held\n", when,
               stats.bytes_in_use >> 10, stats.bytes_held >> 10);
}

int main(int argc, char **argv) {
    if (argc != 2) {
        fprintf(stderr, "usage: %s SCRIPT\n", argv[0]);
        return 2;
    }
    plm_task *task = plm_task_new(0);
    lua_State *lua = task ? lua_newstate(allocate, task) : NULL;
    if (!lua) {
        fprintf(stderr, "cannot start Lua: %s\n", plm_status_message(plm_last_status()));
        return 1;
    }
    luaL_openlibs(lua);
    int failed = luaL_dofile(lua, argv[1]);
    if (failed) fprintf(stderr, "%s\n", luaL_tolstring(lua, -1, NULL));
    show_heap("after the script");
    lua_close(lua);
    plm_task_delete(task);
    show_heap("after lua_close");
    return failed;
}
