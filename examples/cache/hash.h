/* The hash of a key. It is quick, and no defence against keys that are chosen to collide. */
#ifndef CACHE_HASH_H
#define CACHE_HASH_H

#include <stdint.h>
#include <string.h>

static inline uint64_t hash_in(uint64_t hash, uint64_t word) {
    hash = (hash ^ word) * UINT64_C(0x9E3779B97F4A7C15);
    return hash ^ hash >> 32;
}

static inline uint64_t hash_of(const char *key, size_t bytes) {
    uint64_t hash = bytes, word, tail = 0;
    for (; bytes >= sizeof word; key += sizeof word, bytes -= sizeof word) {
        memcpy(&word, key, sizeof word);
        hash = hash_in(hash, word);
    }
    while (bytes > 0) tail = tail << 8 | (unsigned char)key[--bytes];
    return hash_in(hash, tail);
}

#endif
