/* For programs that know nothing of plimem, and run with libplimem_malloc.so preloaded. */
#ifndef PRELOADED_H
#define PRELOADED_H

#include "../c/process.h"
#include <dlfcn.h>
#include <errno.h>
#include <malloc.h>
#include <pthread.h>

static inline bool is_plimems(const char *name) {
    Dl_info where;
    return dladdr(dlsym(RTLD_DEFAULT, name), &where) && strstr(where.dli_fname, "libplimem_malloc");
}

__attribute__((constructor)) static void check_that_it_is_preloaded(void) { CHECK(is_plimems("malloc")); }

static inline size_t resident(void) { return status_bytes("RssAnon:"); }

static inline pthread_t start_thread(void *(*body)(void *), void *argument) {
    pthread_t thread;
    CHECK_EQ(pthread_create(&thread, NULL, body, argument), 0);
    return thread;
}

static inline size_t random_below(uint64_t *seed, size_t bound) {
    *seed = *seed * 6364136223846793005u + 1442695040888963407u;
    return (*seed >> 33) % bound;
}

static inline void *filled(size_t bytes) {
    void *block = malloc(bytes);
    CHECK(block);
    return memset(block, 0x5A, bytes);
}

#endif
