/* Checks for the C tests. A failed check names its place and ends the program with status 1. */
#ifndef CHECK_H
#define CHECK_H

#include <signal.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#define CHECK(condition) ((condition) ? (void)0 : check_failed(__FILE__, __LINE__, "%s", #condition))

/* Compares two integers, and shows both if they differ. */
#define CHECK_EQ(actual, expected) \
    check_equal(__FILE__, __LINE__, #actual, (long long)(actual), (long long)(expected))

/* Runs `void body(void)` in a child, which must abort with `message` in its standard error. */
#define CHECK_ABORTS(body, message) check_aborts(__FILE__, __LINE__, #body, body, message)

/* Runs `void body(void)` in a child, which must succeed. For limits and other lasting state. */
#define CHECK_IN_CHILD(body) check_in_child(__FILE__, __LINE__, #body, body)

__attribute__((noreturn, format(printf, 3, 4)))
static inline void check_failed(const char *file, int line, const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    fprintf(stderr, "%s:%d: check failed: ", file, line);
    vfprintf(stderr, format, arguments);
    fputc('\n', stderr);
    va_end(arguments);
    fflush(NULL);
    _exit(1);
}

static inline void check_equal(const char *file, int line, const char *text, long long actual,
                               long long expected) {
    if (actual != expected) check_failed(file, line, "%s is %lld, not %lld", text, actual, expected);
}

/* Returns the wait status of a child that runs `body` with `error_fd` as its standard error. */
static inline int check_child_status(void (*body)(void), int error_fd) {
    fflush(NULL);
    pid_t child = fork();
    CHECK(child >= 0);
    if (child == 0) {
        prctl(PR_SET_DUMPABLE, error_fd == STDERR_FILENO); /* An expected abort needs no core. */
        CHECK(dup2(error_fd, STDERR_FILENO) >= 0);
        body();
        fflush(NULL);
        _exit(0);
    }
    int status;
    CHECK(waitpid(child, &status, 0) == child);
    return status;
}

static inline void check_in_child(const char *file, int line, const char *name, void (*body)(void)) {
    int status = check_child_status(body, STDERR_FILENO);
    if (status != 0) check_failed(file, line, "%s ended with wait status %#x", name, status);
}

static inline void check_aborts(const char *file, int line, const char *name, void (*body)(void),
                                const char *message) {
    FILE *errors = tmpfile();
    CHECK(errors != NULL);
    int status = check_child_status(body, fileno(errors));
    char said[4096] = "";
    CHECK(pread(fileno(errors), said, sizeof said - 1, 0) >= 0);
    fclose(errors);
    if (!WIFSIGNALED(status) || WTERMSIG(status) != SIGABRT)
        check_failed(file, line, "%s did not abort: wait status %#x, said \"%s\"", name, status, said);
    if (!strstr(said, message))
        check_failed(file, line, "%s said \"%s\", not \"%s\"", name, said, message);
}

#endif
