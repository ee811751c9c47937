/* One interface over each shared table of keys and values. A SIDE_ macro chooses, and gives:
 *   table_new(bytes, entries)  makes it, in the first process
 *   table_leave, table_join    before a fork, and after it in every process
 *   table_put, table_get       the second copies the value out, and gives its length or -1
 *   table_used_bytes */
#ifndef CACHE_SIDES_H
#define CACHE_SIDES_H

#include "bench.h"

#if defined SIDE_CACHE
#include "../../examples/cache/cache.h"

static struct cache cache;

static inline void table_new(size_t bytes, uint32_t entries) {
    REQUIRE(cache_open(&cache, area_path(), bytes, entries) == PLM_OK && unlink(area_path()) == 0);
}

#define table_leave() ((void)0)
#define table_join() ((void)0)
#define table_put(...) REQUIRE(cache_put(&cache, __VA_ARGS__) == PLM_OK)
#define table_get(...) cache_get(&cache, __VA_ARGS__)

static inline size_t table_used_bytes(void) {
    plm_area_info info;
    REQUIRE(plm_area_check(cache.area) == PLM_OK);
    REQUIRE(plm_area_info_get(cache.area, &info, sizeof info) == PLM_OK);
    return info.extent;
}

#elif defined SIDE_LMDB
#include <lmdb.h>

static MDB_env *environment;
static MDB_dbi database;
static MDB_txn *reader;
static char data_path[64], lock_path[80];

/* It writes through the mapping and never syncs. Pages are copied on write, and its mutexes are
 * robust, so that still survives a killed process. */
static inline void table_join(void) {
    unsigned flags = MDB_NOSUBDIR | MDB_WRITEMAP | MDB_NOSYNC | MDB_NOMETASYNC | MDB_NOMEMINIT | MDB_NOTLS;
    REQUIRE(mdb_env_create(&environment) == 0);
    /* While a reader is preempted, no page that was freed since it began is used again. */
    REQUIRE(mdb_env_set_mapsize(environment, (size_t)16 << 30) == 0);
    REQUIRE(mdb_env_open(environment, data_path, flags, 0600) == 0);
    REQUIRE(mdb_txn_begin(environment, NULL, MDB_RDONLY, &reader) == 0);
    REQUIRE(mdb_dbi_open(reader, NULL, 0, &database) == 0);
    mdb_txn_reset(reader);
}

/* An environment may not be used across a fork. */
static inline void table_leave(void) {
    mdb_txn_abort(reader);
    mdb_env_close(environment);
}

static inline void table_new(size_t bytes MAYBE_UNUSED, uint32_t entries MAYBE_UNUSED) {
    strcpy(data_path, area_path());
    snprintf(lock_path, sizeof lock_path, "%s-lock", data_path);
    table_join();
}

#define table_unlink() REQUIRE(unlink(data_path) == 0 && unlink(lock_path) == 0)

INLINE void table_put(const char *key, size_t key_bytes, const void *value, size_t bytes) {
    MDB_txn *writer;
    MDB_val name = {key_bytes, (void *)key}, data = {bytes, (void *)value};
    REQUIRE(mdb_txn_begin(environment, NULL, 0, &writer) == 0);
    REQUIRE(mdb_put(writer, database, &name, &data, 0) == 0 && mdb_txn_commit(writer) == 0);
}

INLINE long table_get(const char *key, size_t key_bytes, void *value, size_t room) {
    MDB_val name = {key_bytes, (void *)key}, data;
    REQUIRE(mdb_txn_renew(reader) == 0);
    bool is_found = mdb_get(reader, database, &name, &data) == 0;
    if (is_found) memcpy(value, data.mv_data, data.mv_size < room ? data.mv_size : room);
    mdb_txn_reset(reader);
    return is_found ? (long)data.mv_size : -1;
}

static inline size_t table_used_bytes(void) {
    MDB_envinfo info;
    MDB_stat pages;
    REQUIRE(mdb_env_info(environment, &info) == 0 && mdb_env_stat(environment, &pages) == 0);
    return (info.me_last_pgno + 1) * pages.ms_psize;
}

#else
#include "cache_boost.h"

#define table_new(bytes, entries) boost_table_new(shared_memory(bytes), bytes, entries)
#define table_leave() ((void)0)
#define table_join() ((void)0)
#define table_put boost_table_put
#define table_get boost_table_get
#define table_used_bytes boost_table_used_bytes
#endif

/* Once all have joined, it removes any file that they had to find by name. */
#ifndef table_unlink
#define table_unlink() ((void)0)
#endif

#endif
