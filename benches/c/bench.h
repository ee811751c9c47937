/* What every benchmark program shares. A program is run as `program WORKLOAD PERCENT [ARGUMENT]`,
 * does PERCENT of its timed work, and prints one `name value` line for each figure.
 * Nothing here calls malloc, so the allocator under test holds only the workload's blocks. */
#ifndef BENCH_H
#define BENCH_H

#include <fcntl.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <time.h>
#include <unistd.h>

#define INLINE static inline __attribute__((always_inline))
#define MAYBE_UNUSED __attribute__((unused))
#define COUNT_OF(array) (sizeof(array) / sizeof *(array))
#define REQUIRE(condition) (__builtin_expect(!!(condition), 1) ? (void)0 : fail(#condition))

/* The compiler must assume that `pointer`, and all memory, is read and written here. */
#define ESCAPE(pointer) __asm__ volatile("" : : "r"(pointer) : "memory")

__attribute__((noreturn, cold)) static inline void fail(const char *expected) {
    fprintf(stderr, "benchmark failed: expected %s\n", expected);
    _exit(1);
}

static inline void report(const char *name, double value) {
    char line[100];
    int length = snprintf(line, sizeof line, "%s %.17g\n", name, value);
    REQUIRE(write(STDOUT_FILENO, line, length) == length);
}

static inline uint64_t now_ns(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec * UINT64_C(1000000000) + now.tv_nsec;
}

/* A size in a file of /proc, which gives it in KiB. */
static inline double proc_bytes(const char *path, const char *field) {
    char text[4096] = "";
    int file = open(path, O_RDONLY);
    REQUIRE(read(file, text, sizeof text - 1) > 0);
    close(file);
    const char *line = strstr(text, field);
    REQUIRE(line != NULL);
    return strtoull(line + strlen(field), NULL, 10) * 1024.0;
}

/* Zeroed, resident memory for the program's own tables. */
static inline void *table_of(size_t count, size_t bytes_each) {
    void *table = mmap(NULL, count * bytes_each, PROT_READ | PROT_WRITE,
                       MAP_PRIVATE | MAP_ANONYMOUS | MAP_POPULATE, -1, 0);
    REQUIRE(table != MAP_FAILED);
    return table;
}

/* Zeroed memory that children share. A page costs nothing until it is used. */
static inline void *shared_memory(size_t bytes) {
    int flags = MAP_SHARED | MAP_ANONYMOUS | MAP_NORESERVE;
    void *memory = mmap(NULL, bytes, PROT_READ | PROT_WRITE, flags, -1, 0);
    REQUIRE(memory != MAP_FAILED);
    return memory;
}

/* A name for a file that is removed as soon as it is open. */
static inline const char *area_path(void) {
    static char path[64];
    snprintf(path, sizeof path, "/dev/shm/plimem-bench-%d", (int)getpid());
    return path;
}

/* Knuth's 64-bit linear congruential generator; only its high half is used. */
INLINE uint32_t random_next(uint64_t *state) {
    *state = *state * UINT64_C(6364136223846793005) + UINT64_C(1442695040888963407);
    return *state >> 32;
}

INLINE uint32_t random_below(uint64_t *state, uint32_t bound) {
    return (uint64_t)random_next(state) * bound >> 32;
}

struct workload {
    const char *name;
    void (*run)(uint64_t percent, const char *argument);
};

static inline int run_workload(int argc, char **argv, const struct workload *all, size_t count) {
    for (size_t i = 0; i < count; i++) {
        if (argc >= 3 && strcmp(argv[1], all[i].name) == 0 && atoi(argv[2]) > 0) {
            all[i].run(atoi(argv[2]), argc > 3 ? argv[3] : "");
            /* Unlike getrusage's peak, this one starts afresh at exec. */
            report("peak_bytes", proc_bytes("/proc/self/status", "VmHWM:"));
            report("huge_page_bytes", proc_bytes("/proc/self/smaps_rollup", "AnonHugePages:"));
            return 0;
        }
    }
    fprintf(stderr, "usage: %s WORKLOAD PERCENT [ARGUMENT]\nworkloads:", argv[0]);
    for (size_t i = 0; i < count; i++) fprintf(stderr, " %s", all[i].name);
    fputc('\n', stderr);
    return 2;
}

#endif
