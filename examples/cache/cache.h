/* A key-value cache that processes share in an area file. Any of them may be killed at any time.
 *
 * Each shard has a latch, a hash table and an LRU list. The list is put in order lazily: a use only
 * marks its entry, which moves to the new end when it would have been evicted. So a get saves nothing. */
#ifndef CACHE_H
#define CACHE_H

#include "hash.h"
#include <plimem.h>
#include <stdio.h>
#include <string.h>

enum {
    CACHE_SHARDS = 64,
    CACHE_MOST_BYTES = UINT16_MAX, /* Of a key and its value together. */
    CACHE_MOST_OVERWRITTEN = 160,  /* The log of a longer value would not fit in the latch. */
    CACHE_EVICTED_AT_ONCE = 8,     /* Finding the area full costs more than an eviction. */
};

/* Offsets of entries. The list is a ring, in which 0 stands for the shard's `ends`. */
struct links { uint64_t older, newer; };

struct entry {
    struct links links;
    uint64_t chain;
    uint16_t key_bytes, value_bytes, value_room;
    bool was_used; /* Only a hint, so it is never saved. */
    _Alignas(8) char bytes[]; /* The key, and then the value. */
};

/* All zeros is an empty shard, so nobody has to set one up. */
struct shard {
    plm_latch latch;
    struct links ends; /* `newer` is the oldest entry, and `older` the newest. */
    uint64_t buckets[];
};

/* One process's view. */
struct cache {
    void *area;
    uint32_t buckets;
    struct shard *shards[CACHE_SHARDS];
};

/* Opens the cache, or makes it with a table for about `entries`, on which all its users must agree. */
static inline plm_status cache_open(struct cache *cache, const char *path, size_t bytes, uint32_t entries) {
    cache->area = plm_area_file_open(path, bytes, PLM_AREA_FILE_CREATE, NULL);
    if (!cache->area) return plm_last_status();
    cache->buckets = entries / CACHE_SHARDS * 2 + 1; /* Each step along a chain is a trip to memory. */
    size_t shard_bytes = sizeof(struct shard) + cache->buckets * sizeof(uint64_t);
    for (int i = 0; i < CACHE_SHARDS; i++) {
        char name[32];
        snprintf(name, sizeof name, "cache/%d", i);
        cache->shards[i] = plm_area_named(cache->area, name, shard_bytes, NULL);
        if (!cache->shards[i]) {
            plm_status cause = plm_last_status();
            plm_area_file_close(cache->area);
            return cause;
        }
    }
    return PLM_OK;
}

static inline struct entry *entry_at(const struct cache *cache, uint64_t offset) {
    return plm_area_pointer(cache->area, offset);
}

static inline struct links *links_at(const struct cache *cache, struct shard *shard, uint64_t offset) {
    return offset ? &entry_at(cache, offset)->links : &shard->ends;
}

static inline uint64_t *bucket_of(const struct cache *cache, uint64_t hash) {
    return &cache->shards[hash % CACHE_SHARDS]->buckets[(hash >> 32) * cache->buckets >> 32];
}

/* Starts to load an object, and the block's header before it, which a save reads. */
static inline void fetch_early(const void *object, size_t bytes) {
    for (size_t at = 0; at < bytes; at += 64) __builtin_prefetch((const char *)object - 16 + at);
}

/* The word that leads to the key's entry, or else the 0 that ends its chain. It needs the latch. */
static inline uint64_t *find(const struct cache *cache, uint64_t hash, const char *key, size_t key_bytes) {
    uint64_t *link = bucket_of(cache, hash);
    for (struct entry *entry; (entry = entry_at(cache, *link)); link = &entry->chain) {
        fetch_early(entry, 256); /* The value comes while the key is compared. */
        if (entry->key_bytes == key_bytes && memcmp(entry->bytes, key, key_bytes) == 0) break;
    }
    return link;
}

/* Bytes that others can reach are saved before they are changed. */
static inline bool store(plm_txn *txn, void *to, const void *from, size_t bytes) {
    if (plm_txn_save(txn, to, bytes) != PLM_OK) return false;
    memcpy(to, from, bytes);
    return true;
}

static inline bool set(plm_txn *txn, uint64_t *word, uint64_t value) {
    return store(txn, word, &value, sizeof value);
}

/* Commits if every step succeeded. Otherwise it undoes them, and gives the cause. */
static inline plm_status finish(plm_txn *txn, bool succeeded) {
    if (succeeded) return plm_txn_commit(txn);
    plm_status cause = plm_last_status();
    plm_txn_abort(txn);
    return cause;
}

static inline bool unlist(const struct cache *cache, plm_txn *txn, struct shard *shard, struct links links) {
    return set(txn, &links_at(cache, shard, links.older)->newer, links.newer) &&
           set(txn, &links_at(cache, shard, links.newer)->older, links.older);
}

static inline struct links newest_place(const struct shard *shard) {
    return (struct links){.older = shard->ends.older};
}

/* Puts an entry between those two. Its own links must be new or saved. */
static inline bool list_at(const struct cache *cache, plm_txn *txn, struct shard *shard, struct entry *entry,
                           struct links place) {
    uint64_t offset = plm_area_offset(cache->area, entry);
    entry->links = place;
    return set(txn, &links_at(cache, shard, place.older)->newer, offset) &&
           set(txn, &links_at(cache, shard, place.newer)->older, offset);
}

/* Evicts the oldest entry that has no mark. False if the shard is empty, or on failure. */
static inline bool evict(const struct cache *cache, struct shard *shard) {
    for (bool is_spared = true; is_spared;) {
        plm_txn txn;
        if (plm_txn_begin(&txn, cache->area, &shard->latch) != PLM_OK) return false;
        struct entry *oldest = entry_at(cache, shard->ends.newer);
        if (!oldest) return plm_txn_abort(&txn), false;
        is_spared = oldest->was_used;
        oldest->was_used = false;
        bool ok = unlist(cache, &txn, shard, oldest->links);
        if (is_spared) {
            ok = ok && plm_txn_save(&txn, &oldest->links, sizeof oldest->links) == PLM_OK &&
                 list_at(cache, &txn, shard, oldest, newest_place(shard));
        } else {
            uint64_t hash = hash_of(oldest->bytes, oldest->key_bytes);
            uint64_t *link = find(cache, hash, oldest->bytes, oldest->key_bytes);
            ok = ok && set(&txn, link, oldest->chain) && plm_txn_free(&txn, oldest) == PLM_OK;
        }
        if (finish(&txn, ok) != PLM_OK) return false;
    }
    return true;
}

/* If the process dies anywhere in here, the latch's next user undoes it all, and no block leaks. */
static inline plm_status try_put(const struct cache *cache, uint64_t hash, const char *key,
                                 uint16_t key_bytes, const void *value, uint16_t value_bytes) {
    struct shard *shard = cache->shards[hash % CACHE_SHARDS];
    plm_txn txn;
    plm_status begun = plm_txn_begin(&txn, cache->area, &shard->latch);
    if (begun != PLM_OK) return begun;
    uint64_t *link = find(cache, hash, key, key_bytes);
    struct entry *old = entry_at(cache, *link);
    if (old && value_bytes <= old->value_room && value_bytes <= CACHE_MOST_OVERWRITTEN) {
        old->was_used = true;
        bool ok = value_bytes == old->value_bytes ||
                  store(&txn, &old->value_bytes, &value_bytes, sizeof value_bytes);
        return finish(&txn, ok && store(&txn, old->bytes + key_bytes, value, value_bytes));
    }
    if (old) {
        fetch_early(links_at(cache, shard, old->links.older), 128);
        fetch_early(links_at(cache, shard, old->links.newer), 128);
    }
    struct entry *entry = plm_txn_alloc(&txn, sizeof *entry + key_bytes + value_bytes);
    if (!entry) return finish(&txn, false);
    *entry = (struct entry){{0, 0}, old ? old->chain : 0, key_bytes, value_bytes, value_bytes, !!old};
    memcpy(entry->bytes, key, key_bytes);
    memcpy(entry->bytes + key_bytes, value, value_bytes);
    bool ok = list_at(cache, &txn, shard, entry, old ? old->links : newest_place(shard));
    return finish(&txn, ok && set(&txn, link, plm_area_offset(cache->area, entry)) &&
                            plm_txn_free(&txn, old) == PLM_OK);
}

/* It gives PLM_AREA_FULL only if the entry does not fit in an empty cache. */
static inline plm_status cache_put(const struct cache *cache, const char *key, size_t key_bytes,
                                   const void *value, size_t value_bytes) {
    if (key_bytes > CACHE_MOST_BYTES || value_bytes > CACHE_MOST_BYTES - key_bytes) return PLM_SIZE_OVERFLOW;
    uint64_t hash = hash_of(key, key_bytes);
    __builtin_prefetch(bucket_of(cache, hash));
    /* Only a commit frees a block, so each eviction is a transaction of its own. */
    for (uint64_t turn = hash, empty_shards = 0;; turn++) {
        plm_status status = try_put(cache, hash, key, key_bytes, value, value_bytes);
        if (status != PLM_AREA_FULL || empty_shards == CACHE_SHARDS) return status;
        int evicted = 0;
        while (evicted < CACHE_EVICTED_AT_ONCE && evict(cache, cache->shards[turn % CACHE_SHARDS])) evicted++;
        empty_shards = evicted ? 0 : empty_shards + 1;
    }
}

/* Copies up to `room` bytes of the value, and gives its whole length, or -1 for a miss or a failure. */
static inline long cache_get(const struct cache *cache, const char *key, size_t key_bytes, void *value,
                             size_t room) {
    uint64_t hash = hash_of(key, key_bytes);
    __builtin_prefetch(bucket_of(cache, hash)); /* It comes while the latch is taken. */
    plm_txn txn;
    if (plm_txn_begin(&txn, cache->area, &cache->shards[hash % CACHE_SHARDS]->latch) != PLM_OK) return -1;
    struct entry *entry = entry_at(cache, *find(cache, hash, key, key_bytes));
    long bytes = entry ? entry->value_bytes : -1;
    if (entry) {
        memcpy(value, entry->bytes + key_bytes, (size_t)bytes < room ? (size_t)bytes : room);
        if (!entry->was_used) entry->was_used = true; /* A needless store would dirty the line. */
    }
    return plm_txn_commit(&txn) == PLM_OK ? bytes : -1;
}

#endif
