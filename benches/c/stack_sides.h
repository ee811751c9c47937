/* One interface over each stack: mark, allocate, release. A SIDE_ macro chooses. */
#ifndef STACK_SIDES_H
#define STACK_SIDES_H

#include "bench.h"

#if defined SIDE_PLIMEM
#include <plimem.h>
enum { HAS_EXTENTS = true };
typedef plm_task *stack;
typedef plm_mark mark;
#define stack_open plm_task_current
#define stack_mark plm_stack_mark
#define stack_alloc plm_stack_alloc
#define stack_release plm_stack_release

#elif defined SIDE_ONE_EXTENT
/* The least that a stack can do: it rounds, checks its bound and never grows. */
enum { HAS_EXTENTS = false, EXTENT_BYTES = 32 << 20 };
typedef struct {
    char *level, *top;
} *stack;
typedef char *mark;

static inline stack stack_open(void) {
    stack stack = malloc(sizeof *stack);
    REQUIRE(stack != NULL && (stack->level = aligned_alloc(64, EXTENT_BYTES)) != NULL);
    stack->top = stack->level + EXTENT_BYTES;
    ESCAPE(stack);
    return stack;
}
INLINE mark stack_mark(stack stack) { return stack->level; }
INLINE void *stack_alloc(stack stack, size_t bytes) {
    char *frame = stack->level;
    if (__builtin_expect(bytes > (size_t)(stack->top - frame), 0)) return NULL;
    stack->level = frame + ((bytes + 15) & ~(size_t)15);
    return frame;
}
INLINE void stack_release(stack stack, mark mark) { stack->level = mark; }

#elif defined SIDE_OBSTACK
#include <malloc.h>
#include <obstack.h>
enum { HAS_EXTENTS = true, CHUNK_BYTES = 64 << 10 };
typedef struct obstack *stack;
typedef void *mark;

static inline stack stack_open(void) {
    stack stack = malloc(sizeof *stack);
    REQUIRE(stack != NULL);
    mallopt(M_TRIM_THRESHOLD, 1 << 30); /* Or each freed chunk may cost a system call. */
    obstack_specify_allocation(stack, CHUNK_BYTES, 16, malloc, free);
    return stack;
}
INLINE mark stack_mark(stack stack) { return obstack_base(stack); }
INLINE void *stack_alloc(stack stack, size_t bytes) { return obstack_alloc(stack, bytes); }
INLINE void stack_release(stack stack, mark mark) { obstack_free(stack, mark); }

#else
#error "define a SIDE_ macro"
#endif

#endif
