/* After a thread's first call, uncontended calls run under a filter that kills at any system call:
 * in the first thread, a later one and a forked child, with libc's rseq and with the library's own. */
#include "support.h"
#include <pthread.h>

enum { SLOTS = 64, STEPS = 300000 };
static _Alignas(16) char area[1 << 20];
static volatile bool has_finished;

/* It ends its thread, with the only call that is left. */
static void *churn(void *unused) {
    CHECK_EQ(plm_area_init(area, sizeof area), PLM_OK);
    CHECK(filter_calls(SYS_exit, SECCOMP_RET_ALLOW, SECCOMP_RET_KILL_PROCESS));
    void *blocks[SLOTS] = {0};
    for (size_t step = 0; step < STEPS; step++) {
        void **block = &blocks[step % SLOTS];
        size_t bytes = step * 37 % 6000;
        if (step % 7 != 0) CHECK_EQ(plm_area_free(area, *block), PLM_OK);
        *block = step % 7 == 0   ? plm_area_realloc(area, *block, bytes)
                 : step % 7 == 1 ? plm_area_alloc_aligned(area, bytes, 128)
                                 : plm_area_alloc(area, bytes);
        CHECK(*block);
    }
    has_finished = plm_area_count(area) == SLOTS && plm_area_check(area) == PLM_OK;
    syscall(SYS_exit, !has_finished);
    return unused;
}

static void in_this_thread(void) { churn(NULL); }

static void in_a_new_thread(void) {
    pthread_t thread;
    CHECK(pthread_create(&thread, NULL, churn, NULL) == 0 && pthread_join(thread, NULL) == 0);
    CHECK(has_finished);
}

static bool kernel_has_rseq(void) {
#ifdef __x86_64__
    return syscall(SYS_rseq, NULL, 0, 0, 0) != 0 && errno == EINVAL;
#else
    return false;
#endif
}

int main(int count, char **arguments) {
    if (!kernel_has_rseq()) return puts("skipped: no restartable sequences") < 0;
    CHECK_IN_CHILD(in_this_thread);
    /* From here on, a child inherits this thread's registration. */
    CHECK_EQ(plm_area_init(area, sizeof area), PLM_OK);
    CHECK(plm_area_alloc(area, 1));
    CHECK_IN_CHILD(in_this_thread);
    CHECK_IN_CHILD(in_a_new_thread);
    return again_with_own_rseq(count, arguments);
}
