/* Runs one of workloads/programs, and reports its time, peak memory and a digest of its output.
 * It is linked statically, so LD_PRELOAD passes through it to the program alone. */
#include "bench.h"
#include <sys/resource.h>
#include <sys/wait.h>

/* FNV-1a, which fits the double that carries it. */
static uint32_t digest_of(FILE *file) {
    uint32_t digest = 2166136261;
    rewind(file);
    for (int byte; (byte = getc_unlocked(file)) != EOF;) digest = (digest ^ byte) * 16777619;
    return digest;
}

int main(int argc, char **argv) {
    REQUIRE(argc == 4);
    /* Not a pipe, whose reader would compete with the program. */
    FILE *output = fdopen(memfd_create("output", MFD_CLOEXEC), "r");
    REQUIRE(output != NULL);
    uint64_t start = now_ns();
    pid_t child = fork();
    REQUIRE(child >= 0);
    if (child == 0) {
        dup2(fileno(output), STDOUT_FILENO);
        execl(WORKLOAD, WORKLOAD, "run", argv[1], argv[2], argv[3], NULL);
        fail("to start " WORKLOAD);
    }
    int status;
    struct rusage usage;
    REQUIRE(wait4(child, &status, 0, &usage) == child && status == 0);
    report("ns", now_ns() - start);
    report("peak_bytes", usage.ru_maxrss * 1024.0);
    report("page_faults", usage.ru_minflt);
    report("digest", digest_of(output));
    return 0;
}
