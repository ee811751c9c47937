/* Running a test again with the library's own registration of rseq, or with none. */
#ifndef AREA_WAYS_H
#define AREA_WAYS_H

#include "../check.h"
#include <errno.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <stdbool.h>
#include <stddef.h>
#include <sys/syscall.h>

#define OWN_RSEQ "with the library's own rseq"
#define NO_RSEQ "without rseq"

/* Gives `verdict` for one system call and `otherwise` for the rest, in this thread and its heirs. */
static inline bool filter_calls(int number, unsigned verdict, unsigned otherwise) {
    struct sock_filter filter[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, number, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, verdict),
        BPF_STMT(BPF_RET | BPF_K, otherwise),
    };
    return prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0 &&
           prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &(struct sock_fprog){4, filter}) == 0;
}

static inline bool runs(const char *way, int count, char **arguments) {
    return count > 1 && strcmp(arguments[1], way) == 0;
}

static inline int run_again(const char *way, char **arguments) {
    fprintf(stderr, "again %s\n", way);
    fflush(NULL);
    execl(arguments[0], arguments[0], way, NULL);
    return 1;
}

/* Each of these ends `main`. Here the kernel seems to lack rseq, which selects the portable twins. */
static inline int again_without_rseq(int count, char **arguments) {
    if (runs(NO_RSEQ, count, arguments)) return 0;
    if (!filter_calls(SYS_rseq, SECCOMP_RET_ERRNO | ENOSYS, SECCOMP_RET_ALLOW))
        return puts("skipped the run " NO_RSEQ ": no seccomp") < 0;
    return run_again(NO_RSEQ, arguments);
}

static inline int again_with_own_rseq(int count, char **arguments) {
    if (count > 1) return 0;
    setenv("GLIBC_TUNABLES", "glibc.pthread.rseq=0", 1);
    return run_again(OWN_RSEQ, arguments);
}

static inline int again_in_both_other_ways(int count, char **arguments) {
    return (count > 1 ? again_without_rseq : again_with_own_rseq)(count, arguments);
}

#endif
