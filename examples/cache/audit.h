/* Checks a cache that nobody else is using. A check gives the first fault that it finds, or NULL. */
#ifndef CACHE_AUDIT_H
#define CACHE_AUDIT_H

#include "cache.h"

typedef bool value_test(const char *key, size_t key_bytes, const char *value, size_t value_bytes);

/* `blocks` bounds each walk, in case of a cycle. */
static inline const char *audit_shard(const struct cache *cache, struct shard *shard, value_test *is_right,
                                      size_t blocks, size_t *entries) {
    size_t listed = 0, chained = 0;
    uint64_t older = 0;
    for (uint64_t offset = shard->ends.newer; offset; listed++) {
        struct entry *entry = entry_at(cache, offset);
        if (!entry || listed == blocks || entry->links.older != older) return "an LRU list is broken";
        if (entry->value_bytes > entry->value_room ||
            !is_right(entry->bytes, entry->key_bytes, entry->bytes + entry->key_bytes, entry->value_bytes))
            return "a value is wrong";
        older = offset, offset = entry->links.newer;
    }
    if (shard->ends.older != older) return "an LRU list is broken";

    for (uint32_t i = 0; i < cache->buckets; i++) {
        for (uint64_t offset = shard->buckets[i]; offset; offset = entry_at(cache, offset)->chain) {
            if (!entry_at(cache, offset) || ++chained > listed) return "a chain is broken";
        }
    }
    /* The chains are no longer than the list, so if they hold all its entries they hold no others. */
    for (uint64_t offset = shard->ends.newer; offset; offset = entry_at(cache, offset)->links.newer) {
        struct entry *entry = entry_at(cache, offset);
        uint64_t hash = hash_of(entry->bytes, entry->key_bytes);
        if (cache->shards[hash % CACHE_SHARDS] != shard ||
            *find(cache, hash, entry->bytes, entry->key_bytes) != offset)
            return "a chain is broken";
    }
    *entries += listed;
    return NULL;
}

static inline const char *cache_audit(const struct cache *cache, value_test *is_right, size_t *entries) {
    *entries = 0;
    if (plm_area_check(cache->area) != PLM_OK) return plm_status_message(plm_last_status());
    for (int i = 0; i < CACHE_SHARDS; i++) {
        plm_txn txn; /* Taking the latch undoes the work of a holder that died. */
        if (plm_txn_begin(&txn, cache->area, &cache->shards[i]->latch) != PLM_OK) return "a latch is broken";
        const char *fault = audit_shard(cache, cache->shards[i], is_right, plm_area_count(cache->area), entries);
        plm_txn_abort(&txn);
        if (fault) return fault;
    }
    return plm_area_count(cache->area) == CACHE_SHARDS + *entries ? NULL : "the count of blocks is wrong";
}

#endif
