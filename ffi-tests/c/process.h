/* What the kernel and plimem say of this process. */
#ifndef PROCESS_H
#define PROCESS_H

#include "check.h"
#include <plimem.h>

#define MIB ((size_t)1 << 20)

/* A "kB" field of /proc/self/status, such as "VmRSS:", in bytes. */
static inline size_t status_bytes(const char *field) {
    FILE *status = fopen("/proc/self/status", "r");
    CHECK(status);
    char line[256];
    while (fgets(line, sizeof line, status) && strncmp(line, field, strlen(field)) != 0) {}
    fclose(status);
    CHECK(strncmp(line, field, strlen(field)) == 0);
    return strtoul(line + strlen(field), NULL, 10) * 1024;
}

static inline size_t mapping_count(void) {
    FILE *maps = fopen("/proc/self/maps", "r");
    CHECK(maps);
    size_t count = 0;
    for (int c; (c = getc(maps)) != EOF;) count += c == '\n';
    fclose(maps);
    return count;
}

static inline plm_stats stats_now(void) {
    plm_stats stats;
    CHECK_EQ(plm_stats_get(&stats, sizeof stats), PLM_OK);
    return stats;
}

#endif
