/* The steps of the loads that heaps and areas share. Include it after the header of the sides, which
 * gives `heap`, `heap_alloc` and `heap_free`. Every block is written at both ends, and read back
 * before it is freed. */
#ifndef LOADS_H
#define LOADS_H

#include "trace.h"

/* Writing its ends makes all of a block resident, unless it is larger than a page. */
INLINE uint64_t *new_block(heap heap, size_t bytes, uint64_t first_word) {
    uint64_t *block = heap_alloc(heap, bytes);
    REQUIRE(block != NULL);
    block[bytes / 8 - 1] = bytes;
    block[0] = first_word;
    return block;
}

INLINE void free_block(heap heap, uint64_t *block, size_t bytes, uint64_t first_word) {
    REQUIRE(block[0] == first_word);
    heap_free(heap, block, bytes);
}

/* Both bounds are multiples of 8, and so is the result. */
INLINE size_t random_bytes(uint64_t *seed, uint32_t least, uint32_t most) {
    return least + 8 * random_below(seed, (most - least) / 8 + 1);
}

/* Returns whether the event of a trace was a request. */
INLINE bool play_event(heap heap, uint64_t **slots, size_t event) {
    size_t slot = EVENT_SLOT(event);
    if (EVENT_FREES(event)) {
        free_block(heap, slots[slot], EVENT_BYTES(event), slot);
        return false;
    }
    slots[slot] = new_block(heap, EVENT_BYTES(event), slot);
    return true;
}

/* Binary trees, of every other depth in this range. */

enum { SHALLOWEST = 4, DEEPEST = 18 };

struct node {
    struct node *left, *right;
};

MAYBE_UNUSED static struct node *grow_tree(heap heap, int depth) {
    struct node *node = heap_alloc(heap, sizeof *node);
    REQUIRE(node != NULL);
    node->left = depth ? grow_tree(heap, depth - 1) : NULL;
    node->right = depth ? grow_tree(heap, depth - 1) : NULL;
    return node;
}

MAYBE_UNUSED static uint64_t free_tree(heap heap, struct node *node) {
    uint64_t nodes = node->left ? 1 + free_tree(heap, node->left) + free_tree(heap, node->right) : 1;
    heap_free(heap, node, sizeof *node);
    return nodes;
}

MAYBE_UNUSED static uint64_t nodes_at(int depth) { return (UINT64_C(2) << depth) - 1; }

/* Random replacement, of blocks of 8 to 256 bytes. */

/* The size shares a word with the address, so that knowing it costs no second cache miss. */
typedef uint64_t sized_block;
#define BLOCK_OF(sized) ((uint64_t *)(uintptr_t)((sized) >> 16))
#define BYTES_OF(sized) ((size_t)(uint16_t)(sized))

INLINE sized_block new_random_block(heap heap, uint64_t *seed, size_t slot) {
    size_t bytes = 8 + 8 * random_below(seed, 32);
    return (uint64_t)(uintptr_t)new_block(heap, bytes, slot) << 16 | bytes;
}

MAYBE_UNUSED static void replace(heap heap, sized_block *slots, uint32_t live, uint64_t seed, uint64_t requests) {
    while (requests--) {
        size_t slot = random_below(&seed, live);
        free_block(heap, BLOCK_OF(slots[slot]), BYTES_OF(slots[slot]), slot);
        slots[slot] = new_random_block(heap, &seed, slot);
    }
}

#endif
