/* C++'s new and delete, under their Itanium ABI names. This is C, so that a C program that preloads
 * it loads no C++ runtime; and not Rust, because exceptions pass through it. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <stdio.h>
#include <stdlib.h>

#define NOTHROW __attribute__((unused)) const void *nothrow
#define UNUSED __attribute__((unused))

/* The C++ runtime's own operator. Only it can run new-handlers, throw and catch; it allocates with
 * malloc, which is plimem's. A plug-in's runtime is not in the global scope. */
__attribute__((cold)) static void *runtime_operator(const char *name) {
    static const char *const runtimes[] = {"libstdc++.so.6", "libc++.so.1"};
    void *found = dlsym(RTLD_NEXT, name);
    for (size_t index = 0; !found && index < sizeof runtimes / sizeof *runtimes; index++) {
        void *runtime = dlopen(runtimes[index], RTLD_LAZY | RTLD_NOLOAD);
        if (runtime) found = dlsym(runtime, name);
    }
    return found;
}

__attribute__((cold, noreturn)) static void *cannot_throw(void) {
    fputs("plimem: operator new has no memory, and no C++ runtime to throw bad_alloc\n", stderr);
    abort();
}

#define IN_RUNTIME(name, otherwise, ...)                    \
    ({                                                      \
        __typeof__(name) *theirs = runtime_operator(#name); \
        theirs ? theirs(__VA_ARGS__) : otherwise;           \
    })

static void *plain_new(size_t bytes) {
    void *block = malloc(bytes);
    if (__builtin_expect(block != NULL, 1)) return block;
    void *(*theirs)(size_t) = runtime_operator("_Znwm");
    return theirs ? theirs(bytes) : cannot_throw();
}

static void *aligned_new(size_t bytes, size_t alignment) {
    void *block = aligned_alloc(alignment, bytes);
    if (__builtin_expect(block != NULL, 1)) return block;
    void *(*theirs)(size_t, size_t) = runtime_operator("_ZnwmSt11align_val_t");
    /* libstdc++ rounds the size up, and does not check that it wraps. */
    if (bytes > -alignment) bytes = -alignment;
    return theirs ? theirs(bytes, alignment) : cannot_throw();
}

void *_Znwm(size_t bytes) __attribute__((alias("plain_new")));
void *_ZnwmSt11align_val_t(size_t bytes, size_t alignment) __attribute__((alias("aligned_new")));
void _ZdlPv(void *block) { free(block); }
void _ZdlPvSt11align_val_t(void *block, UNUSED size_t alignment) { free(block); }

/* The standard defines every other form by those above, or by their array forms. A program may
 * replace just those, so these calls go through the dynamic linker. */

void *_Znam(size_t bytes) { return _Znwm(bytes); }
void *_ZnamSt11align_val_t(size_t bytes, size_t alignment) { return _ZnwmSt11align_val_t(bytes, alignment); }
void _ZdaPv(void *block) { _ZdlPv(block); }
void _ZdaPvSt11align_val_t(void *block, size_t alignment) { _ZdlPvSt11align_val_t(block, alignment); }

#define DELETE_FORMS(base)                                                                  \
    void base##m(void *block, UNUSED size_t bytes) { base(block); }                         \
    void base##RKSt9nothrow_t(void *block, NOTHROW) { base(block); }                        \
    void base##mSt11align_val_t(void *block, UNUSED size_t bytes, size_t alignment) {       \
        base##St11align_val_t(block, alignment);                                            \
    }                                                                                       \
    void base##St11align_val_tRKSt9nothrow_t(void *block, size_t alignment, NOTHROW) {      \
        base##St11align_val_t(block, alignment);                                            \
    }
DELETE_FORMS(_ZdlPv)
DELETE_FORMS(_ZdaPv)

static __typeof__(_Znam) own_array_new __attribute__((alias("_Znam")));
static __typeof__(aligned_new) own_aligned_array_new __attribute__((alias("_ZnamSt11align_val_t")));

/* The compiler would take a function to equal its alias, though the program may replace it. */
static int is_own(void *current, void *own) {
    __asm__("" : "+r"(current));
    return current == own;
}

#define NOTHROW_FORMS(base, own, own_aligned)                                                    \
    void *base##RKSt9nothrow_t(size_t bytes, NOTHROW) {                                          \
        void *block = is_own(_Znwm, plain_new) && is_own(base, own) ? malloc(bytes) : NULL;      \
        return block ? block : IN_RUNTIME(base##RKSt9nothrow_t, NULL, bytes, nothrow);           \
    }                                                                                            \
    void *base##St11align_val_tRKSt9nothrow_t(size_t bytes, size_t alignment, NOTHROW) {         \
        int are_own = is_own(_ZnwmSt11align_val_t, aligned_new) &&                               \
                      is_own(base##St11align_val_t, own_aligned);                                \
        void *block = are_own ? aligned_alloc(alignment, bytes) : NULL;                          \
        return block ? block                                                                     \
                     : IN_RUNTIME(base##St11align_val_tRKSt9nothrow_t, NULL, bytes, alignment,   \
                                  nothrow);                                                      \
    }
NOTHROW_FORMS(_Znwm, plain_new, aligned_new)
NOTHROW_FORMS(_Znam, own_array_new, own_aligned_array_new)
