/* Processes that start together, meet, and end together. If one fails, all do. */
#ifndef TEAM_H
#define TEAM_H

#include "bench.h"
#include <pthread.h>
#include <signal.h>
#include <sys/prctl.h>
#include <sys/wait.h>

/* For words that processes share, and that order nothing else. */
#define PEEK(word) __atomic_load_n(&(word), __ATOMIC_RELAXED)
#define POKE(word, value) __atomic_store_n(&(word), value, __ATOMIC_RELAXED)
/* Processors fetch cache lines in pairs. */
#define OWN_LINES _Alignas(128)

struct team {
    /* The first process, whose index is 0, is the one that reports. */
    uint32_t size, index;
    pthread_barrier_t *barrier;
};

static inline pid_t start_child(void) {
    pid_t child = fork();
    REQUIRE(child >= 0);
    if (child == 0) prctl(PR_SET_PDEATHSIG, SIGKILL);
    return child;
}

/* Without this, the others would wait at the barrier for a process that has failed. */
static inline void child_has_ended(int signal, siginfo_t *child, void *context) {
    (void)signal, (void)context;
    REQUIRE(child->si_code == CLD_EXITED && child->si_status == 0);
}

/* Returns in each of `size` processes, of which the caller is the first. */
static inline struct team team_start(uint32_t size) {
    struct team team = {size, 0, shared_memory(sizeof *team.barrier)};
    pthread_barrierattr_t kind;
    pthread_barrierattr_init(&kind);
    pthread_barrierattr_setpshared(&kind, PTHREAD_PROCESS_SHARED);
    REQUIRE(pthread_barrier_init(team.barrier, &kind, size) == 0);
    struct sigaction action = {.sa_sigaction = child_has_ended};
    action.sa_flags = SA_SIGINFO | SA_RESTART | SA_NOCLDSTOP;
    REQUIRE(sigaction(SIGCHLD, &action, NULL) == 0);
    for (uint32_t index = 1; index < size && team.index == 0; index++) {
        if (start_child() == 0) team.index = index;
    }
    return team;
}

static inline void team_meet(const struct team *team) { pthread_barrier_wait(team->barrier); }

/* Returns only in the first process, once the others have ended. */
static inline void team_end(const struct team *team) {
    if (team->index != 0) _exit(0);
    for (int status; wait(&status) > 0;) REQUIRE(status == 0);
}

#endif
