/* In a library loaded by dlopen, area calls never reach malloc and keep errno: not a thread's first
 * call, nor one that waits, judges and recovers, nor one that fails, nor a forked child's
 * first call on a file. */
#include "support.h"
#include <dlfcn.h>
#include <pthread.h>

enum { BYTES = 1 << 20 };

static __thread volatile bool is_watched;
static _Atomic int mallocs;

#define WATCH(result, name, parameters, arguments) \
    result __libc_##name parameters;               \
    result name parameters { mallocs += is_watched; return __libc_##name arguments; }
WATCH(void *, malloc, (size_t bytes), (bytes))
WATCH(void *, calloc, (size_t count, size_t bytes), (count, bytes))
WATCH(void *, realloc, (void *block, size_t bytes), (block, bytes))
WATCH(void *, memalign, (size_t alignment, size_t bytes), (alignment, bytes))

static void *library, *area;
static typeof(plm_area_init) *area_init;
static typeof(plm_area_alloc) *area_alloc;
static typeof(plm_area_free) *area_free;
static typeof(plm_area_check) *area_check;
static pthread_barrier_t loaded;

static void *calls(void *first) {
    is_watched = true;
    errno = EDOM;
    if (first) CHECK_EQ(area_init(area, BYTES), PLM_OK);
    void *block = area_alloc(area, 100);
    CHECK(block);
    CHECK_EQ(area_free(area, block), PLM_OK);
    CHECK_EQ(area_free(area, block), PLM_DOUBLE_FREE);
    CHECK(!area_alloc(area, BYTES));
    CHECK_EQ(area_check(area), PLM_OK);
    CHECK_EQ(errno, EDOM);
    is_watched = false;
    CHECK_EQ(mallocs, 0);
    return NULL;
}

static void *calls_once_loaded(void *first) {
    pthread_barrier_wait(&loaded);
    return calls(first);
}

static void die(int signal) { _exit(signal); }

static void leave_a_dead_owner(void) {
    pid_t owner = fork_bound();
    if (owner == 0) {
        signal(SIGSEGV, die);
        CHECK(mprotect((char *)area + BYTES / 2, BYTES / 4, PROT_NONE) == 0);
        for (;;) CHECK(area_alloc(area, 16));
    }
    CHECK_EQ(WEXITSTATUS(wait_status(owner, 0)), SIGSEGV);
    CHECK(locks_of(area) != 0);
}

int main(int count, char **arguments) {
    /* The watch itself works, also on calls from inside libc. */
    is_watched = true;
    fclose(fopen("/dev/null", "r"));
    is_watched = false;
    CHECK(mallocs > 0);
    mallocs = 0;

    area = shared_memory(BYTES);
    pthread_t older, newer;
    pthread_barrier_init(&loaded, NULL, 2);
    CHECK(pthread_create(&older, NULL, calls_once_loaded, area) == 0);
    CHECK(!dlopen(getenv("PLM_TEST_LIBRARY"), RTLD_LAZY | RTLD_NOLOAD));
    CHECK((library = dlopen(getenv("PLM_TEST_LIBRARY"), RTLD_LAZY)));
    CHECK((area_init = dlsym(library, "plm_area_init")) && (area_alloc = dlsym(library, "plm_area_alloc")));
    CHECK((area_free = dlsym(library, "plm_area_free")) && (area_check = dlsym(library, "plm_area_check")));
    pthread_barrier_wait(&loaded);
    CHECK(pthread_join(older, NULL) == 0);

    leave_a_dead_owner();
    CHECK(pthread_create(&newer, NULL, calls, NULL) == 0 && pthread_join(newer, NULL) == 0);
    calls(NULL);

    typeof(plm_area_file_open) *file_open = dlsym(library, "plm_area_file_open");
    for (uint32_t durable = 0; durable <= PLM_AREA_FILE_DURABLE; durable += PLM_AREA_FILE_DURABLE) {
        CHECK(file_open && (area = file_open("first.area", BYTES, PLM_AREA_FILE_CREATE | durable, NULL)));
        CHECK(unlink("first.area") == 0);
        CHECK(pthread_create(&newer, NULL, calls, NULL) == 0 && pthread_join(newer, NULL) == 0);
        pid_t child = fork_bound();
        if (child == 0) _exit(calls(NULL) != NULL);
        CHECK_EQ(wait_status(child, 0), 0);
    }
    return again_without_rseq(count, arguments);
}
