/* What the tests of an area's protection share. */
#ifndef AREA_SUPPORT_H
#define AREA_SUPPORT_H

#include "../check.h"
#include "format.h"
#include "ways.h"
#include <plimem.h>
#include <sys/mman.h>
#include <time.h>

/* Waits for what must come to pass. The limit only gives a hang a name. */
#define AWAIT(condition)                                                \
    for (long since = milliseconds(); !(condition); usleep(100))        \
        if (milliseconds() - since > 30000) check_failed(__FILE__, __LINE__, "never %s", #condition)

static inline long milliseconds(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec * 1000 + now.tv_nsec / 1000000;
}

static inline void *shared_memory(size_t bytes) {
    void *memory = mmap(NULL, bytes, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    CHECK(memory != MAP_FAILED);
    return memory;
}

static inline bool is_filled(const char *data, char fill, size_t bytes) {
    return bytes == 0 || (data[0] == fill && memcmp(data, data + 1, bytes - 1) == 0);
}

/* Forks a child that does not outlive its parent. */
static inline pid_t fork_bound(void) {
    pid_t parent = getpid(), child = fork();
    CHECK(child >= 0);
    if (child == 0 && (prctl(PR_SET_PDEATHSIG, SIGKILL) != 0 || getppid() != parent)) _exit(1);
    return child;
}

static inline int wait_status(pid_t child, int options) {
    int status;
    CHECK(waitpid(child, &status, options) == child);
    return status;
}

static inline void stop_child(pid_t child) {
    kill(child, SIGSTOP);
    CHECK(WIFSTOPPED(wait_status(child, WUNTRACED)));
}

static inline void kill_child(pid_t child) {
    kill(child, SIGKILL);
    CHECK_EQ(wait_status(child, 0), SIGKILL);
}

static inline bool is_asleep(pid_t thread) {
    char path[32], state = 0;
    snprintf(path, sizeof path, "/proc/%d/stat", thread);
    FILE *stat = fopen(path, "r");
    bool is_known = stat && fscanf(stat, "%*d (%*[^)]) %c", &state) == 1;
    if (stat) fclose(stat);
    return is_known && state == 'S';
}

static inline int32_t fail_the_call(plm_condition_info *info, void *unused) {
    (void)info, (void)unused;
    return PLM_FAIL;
}

/* Makes this thread's calls fail where they would go on waiting for a lock. */
static inline void give_up_waits(void) {
    plm_task *task = plm_task_current();
    CHECK_EQ(plm_on(task, plm_stack_mark(task), PLM_CONDITION_AREA_LOCK_WAIT, fail_the_call, NULL), PLM_OK);
}

#endif
