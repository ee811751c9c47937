/* An unmodified Lua 5.4 state that lives wholly in a session, with a suspended coroutine. */
#ifndef GUEST_H
#define GUEST_H

#include <lauxlib.h>
#include <lualib.h>
#include <plimem.h>
#include <stdlib.h>

#define GUEST_REGION_BYTES (256 << 10)

/* An account. Each resumption books an amount, and yields the balance. */
static const char GUEST_SCRIPT[] =
    "local owner, balance, ledger, count = ..., 0, {}, 0\n"
    "local function book(amount)\n"
    "  balance, count = balance + amount, count + 1\n"
    "  ledger[count % 270 + 1] = ('account %d, entry %d: %+d'):format(owner, count, amount)\n"
    "end\n"
    "for i = 1, 135 do book(i * owner) book(-i * owner) end\n"
    "book(owner)\n"
    "collectgarbage('generational')\n"
    "while true do book(coroutine.yield(balance)) end\n";

struct guest {
    plm_session *session;
    lua_State *coroutine; /* a raw pointer into the session */
    lua_Integer balance;  /* what the coroutine must hold */
};

static void guest_require(bool holds, const char *otherwise) {
    if (holds) return;
    fprintf(stderr, "%s (last status: %s)\n", otherwise, plm_status_message(plm_last_status()));
    exit(1);
}

static void *guest_allocate(void *task, void *block, size_t old_bytes, size_t new_bytes) {
    if (new_bytes == 0) {
        if (block) plm_heap_free(task, block, old_bytes);
        return NULL;
    }
    return block ? plm_heap_realloc(task, block, old_bytes, new_bytes)
                 : plm_heap_alloc(task, new_bytes);
}

/* Resumes an awake guest with `amount`, and checks its answer. */
static void guest_book(struct guest *guest, lua_Integer amount) {
    int results;
    lua_pushinteger(guest->coroutine, amount);
    guest_require(lua_resume(guest->coroutine, NULL, 1, &results) == LUA_YIELD, "Lua failed");
    guest->balance += amount;
    guest_require(lua_tointeger(guest->coroutine, -1) == guest->balance, "a balance is wrong");
    lua_pop(guest->coroutine, results);
}

/* Makes a guest and parks it. Returns the bytes that Lua says it uses. */
static size_t guest_start(struct guest *guest, plm_swapper *swapper, lua_Integer owner) {
    plm_session *session = plm_session_new(swapper, GUEST_REGION_BYTES);
    lua_State *lua = session ? lua_newstate(guest_allocate, plm_session_task(session)) : NULL;
    guest_require(lua, "cannot start Lua");
    luaL_openlibs(lua);
    *guest = (struct guest){session, lua_newthread(lua), 0};
    guest_require(luaL_loadstring(guest->coroutine, GUEST_SCRIPT) == LUA_OK, "cannot load Lua");
    guest_book(guest, owner);
    size_t bytes = (size_t)lua_gc(lua, LUA_GCCOUNT) << 10;
    guest_require(plm_session_park(session, false) == PLM_OK, "cannot park");
    return bytes;
}

#endif
