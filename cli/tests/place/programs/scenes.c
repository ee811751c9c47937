/* Things that a tracer might upset. The argument names a scene, which exits with 0 if all is well. */
#define _GNU_SOURCE
#include <assert.h>
#include <errno.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <pthread.h>
#include <setjmp.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/time.h>
#include <sys/wait.h>
#include <unistd.h>

#define SEPARATE __attribute__((noipa))

static char **arguments;
static _Atomic int handled;

SEPARATE int ping(int value) { return value + 1; }
SEPARATE int pong(int value) { return ping(value) + 1; }
SEPARATE int in_child(int value) { return value + 7; }

static void mask(int how, int number) {
    sigset_t set;
    sigemptyset(&set);
    sigaddset(&set, number);
    pthread_sigmask(how, &set, NULL);
}

static int is_blocked(int number) {
    sigset_t set;
    pthread_sigmask(SIG_BLOCK, NULL, &set);
    return sigismember(&set, number);
}

static int status_of(pid_t child, int options) {
    int status;
    assert(waitpid(child, &status, options) == child);
    return status;
}

static void say(const char *line) {
    puts(line);
    fflush(stdout);
}

static void in_threads(void *(*body)(void *)) {
    pthread_t threads[4];
    for (int i = 0; i < 4; i++) assert(!pthread_create(&threads[i], NULL, body, NULL));
    for (int i = 0; i < 4; i++) pthread_join(threads[i], NULL);
}

static void *count_up(void *unused) {
    int sum = 0;
    for (int i = 0; i < 300; i++) sum = pong(sum);
    assert(sum == 600);
    return unused;
}

static void sequence(void) { exit(pong(pong(ping(ping(0)))) != 6); }

static void racing(void) { in_threads(count_up); }

static void *ping_once(void *unused) { return ping(0) ? unused : NULL; }

static void relay_race(void) {
    for (int i = 0; i < 2; i++) {
        pthread_t thread;
        pthread_create(&thread, NULL, ping_once, NULL);
        pthread_join(thread, NULL);
    }
}

static void *fork_twice(void *unused) {
    pid_t child = fork();
    if (!child) _exit(in_child(pong(0)));
    assert(WEXITSTATUS(status_of(child, 0)) == 9);
    child = vfork();
    if (!child) _exit(in_child(ping(0)));
    assert(WEXITSTATUS(status_of(child, 0)) == 8);
    assert(WEXITSTATUS(system("exit 3")) == 3);
    return count_up(unused);
}

static void forking(void) { in_threads(fork_twice); }

static void *exec_self(void *unused) {
    execl(arguments[0], arguments[0], "sequence", NULL);
    return unused;
}

static void exec_in_thread(void) { in_threads(exec_self), abort(); }

static void exec_other(void) { execlp("sh", "sh", "-c", "echo other; exit 5", NULL); }

static void leader_first(void) {
    pthread_t thread;
    pthread_create(&thread, NULL, count_up, NULL);
    pthread_exit(NULL);
}

static void *count_for_ever(void *unused) {
    for (;;) count_up(unused);
    return unused;
}

static void abrupt(void) {
    pthread_t thread;
    for (int i = 0; i < 3; i++) pthread_create(&thread, NULL, count_for_ever, NULL);
    count_up(NULL);
    exit(42);
}

/* The child outlives the tracer, until its input ends. */
static void orphan(void) {
    if (fork()) return (void)count_up(NULL);
    count_up(NULL);
    while (getchar() != EOF) continue;
    printf("%d\n", in_child(pong(0)));
}

static sigjmp_buf landing;

SEPARATE void leap(int number) { siglongjmp(landing, ping(number)); }

static void jumping(void) {
    signal(SIGSEGV, leap);
    for (volatile int i = 0; i < 5; i++) {
        if (!sigsetjmp(landing, 1)) leap(0);
        if (!sigsetjmp(landing, 1)) *(volatile int *)(long)ping(7) = 0;
    }
}

static void count_signal(int number) {
    handled += pong(0) / 2;
    assert(is_blocked(number));
}

static void *trap_often(void *unused) {
    for (int i = 0; i < 25; i++) {
        raise(SIGTRAP);
        __asm__ volatile("int3");
        assert(pong(0) == 2 && !is_blocked(SIGTRAP));
    }
    return unused;
}

static void own_traps(void) {
    signal(SIGTRAP, count_signal);
    in_threads(trap_often);
    assert(handled == 200 && signal(SIGTRAP, SIG_DFL) == count_signal);
}

static void blocked_trap(void) {
    signal(SIGTRAP, count_signal);
    mask(SIG_BLOCK, SIGTRAP);
    assert(pong(0) == 2 && is_blocked(SIGTRAP));
    raise(SIGTRAP);
    assert(pong(0) == 2 && is_blocked(SIGTRAP) && handled == 0);
    mask(SIG_UNBLOCK, SIGTRAP);
    assert(handled == 1);
    mask(SIG_BLOCK, SIGTRAP);
    kill(getpid(), SIGTRAP);
    assert(in_child(0) == 7 && is_blocked(SIGTRAP) && handled == 1);
    mask(SIG_UNBLOCK, SIGTRAP);
    assert(handled == 2);
}

static void ignored_trap(void) {
    signal(SIGTRAP, SIG_IGN);
    assert(pong(0) == 2);
    raise(SIGTRAP);
    assert(signal(SIGTRAP, SIG_DFL) == SIG_IGN);
}

static void stray_trap(void) { __asm__ volatile("int3"); }

static void ticking(void) {
    signal(SIGALRM, count_signal);
    setitimer(ITIMER_REAL, &(struct itimerval){{0, 2000}, {0, 2000}}, NULL);
    while (handled < 10) count_up(NULL);
}

static void stopping(void) {
    pid_t child = fork();
    if (!child) raise(SIGSTOP), _exit(in_child(0));
    assert(WIFSTOPPED(status_of(child, WUNTRACED)));
    usleep(20000);
    assert(waitpid(child, NULL, WNOHANG) == 0);
    kill(child, SIGCONT);
    assert(WEXITSTATUS(status_of(child, 0)) == 7);
}

static void echo(void) {
    for (int letter; (letter = getchar()) != EOF;) putchar(ping(letter));
    fputs(arguments[2], stderr);
    exit(3);
}

static void on_interrupt(int number) { _exit(write(1, "caught\n", 7) + number); }

static void waiting(void) {
    signal(SIGINT, on_interrupt);
    say("ready");
    for (;;) pause();
}

/* Runs the other arguments as a shell runs a job: in a group of its own, with Ctrl-Z and fg. */
static void job_control(void) {
    int ends[2];
    char line[6];
    assert(!pipe(ends));
    pid_t job = fork();
    if (!job) {
        setpgid(0, 0), dup2(ends[1], 1), signal(SIGTSTP, SIG_DFL);
        execv(arguments[2], arguments + 2);
    }
    assert(read(ends[0], line, 6) == 6);
    kill(-job, SIGTSTP);
    assert(WIFSTOPPED(status_of(job, WUNTRACED)));
    kill(-job, SIGCONT);
    kill(-job, SIGINT);
    assert(WEXITSTATUS(status_of(job, 0)) == 7 + SIGINT);
}

/* Runs the other arguments as a container might. */
static void without_ptrace(void) {
    struct sock_filter rules[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, 0),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_ptrace, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | EPERM),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
    };
    assert(!prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0));
    assert(!prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &(struct sock_fprog){4, rules}));
    execv(arguments[2], arguments + 2);
}

int main(int count, char **words) {
    assert(count > 1);
    arguments = words;
#define SCENE(name) if (!strcmp(words[1], #name)) return name(), 0;
    SCENE(sequence) SCENE(racing) SCENE(relay_race) SCENE(forking) SCENE(exec_in_thread)
    SCENE(exec_other) SCENE(leader_first) SCENE(abrupt) SCENE(orphan) SCENE(jumping)
    SCENE(own_traps) SCENE(blocked_trap) SCENE(ignored_trap) SCENE(stray_trap) SCENE(ticking)
    SCENE(stopping) SCENE(echo) SCENE(waiting) SCENE(job_control) SCENE(without_ptrace)
    abort();
}
