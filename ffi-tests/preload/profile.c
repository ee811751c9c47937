/* PLIMEM_PROFILE: the figures that it records, and which process writes them. */
#include "preloaded.h"
#include <glob.h>

enum { TURNS = 40, KEPT = 5 };

/* One size is held throughout, one for about half of the time, and one hardly at all. */
static void work(void) {
    for (int block = 0; block < KEPT; block++) CHECK(malloc(8 * 701));
    for (int turn = 0; turn < TURNS; turn++) {
        void *block = realloc(malloc(8 * 703), 8 * 702 - 7);
        usleep(2000);
        free(block);
        usleep(2000);
    }
}

/* The child outlives its parent, and both its images allocate and exit. */
static void leave_children(const char *self) {
    pid_t parent = getpid();
    if (fork() != 0) return;
    while (getppid() == parent) usleep(1000);
    free(malloc(8 * 704));
    if (fork() == 0) exit(0);
    wait(NULL);
    execl(self, self, "child", NULL);
}

static const char *run(const char *setting, const char *self, const char *role) {
    static char command[5000], output[500];
    snprintf(command, sizeof command, "PLIMEM_PROFILE=%s exec '%s' %s 2>&1", setting, self, role);
    /* The pipe ends when the last descendant does. */
    FILE *pipe = popen(command, "r");
    output[fread(output, 1, sizeof output - 1, pipe)] = 0;
    CHECK_EQ(pclose(pipe), 0);
    return output;
}

static void check_figures(const char *path) {
    FILE *file = fopen(path, "r");
    char header[100];
    CHECK(file && fgets(header, sizeof header, file));
    CHECK(strcmp(header, "size_doublewords,interarrival_s,holding_s,requests\n") == 0);
    double interarrival, holding, blocks[705] = {0}, interval = 0;
    long size, requests, counts[705] = {0};
    while (fscanf(file, "%ld,%lf,%lf,%ld", &size, &interarrival, &holding, &requests) == 4) {
        CHECK(interarrival > 0 && holding > 0);
        if (size < 705) blocks[size] = holding / interarrival, counts[size] = requests;
        if (size == 702) interval = interarrival * requests, CHECK(holding >= 0.002);
    }
    CHECK(feof(file) && interval >= TURNS * 0.004);
    CHECK(counts[701] == KEPT && counts[702] == TURNS && counts[703] == TURNS && counts[704] == 0);
    /* A loaded machine stretches the sleeps, but cannot shorten them. */
    CHECK(blocks[701] <= KEPT && blocks[701] * interval >= KEPT * TURNS * 0.004);
    CHECK((1 - blocks[702] - blocks[703]) * interval >= TURNS * 0.002);
}

int main(int argc, char **argv) {
    const char *role = argc > 1 ? argv[1] : "";
    if (strcmp(role, "wrapper") == 0) CHECK(chdir("/") == 0 && execl(argv[0], argv[0], "parent", NULL));
    if (strcmp(role, "parent") == 0) work(), leave_children(argv[0]);
    if (strcmp(role, "child") == 0) free(malloc(8 * 704));
    if (*role) return 0;

    CHECK(*run("out.csv", argv[0], "wrapper") == 0);
    check_figures("out.csv");

    glob_t found;
    CHECK(*run("each-%p.csv", argv[0], "parent") == 0);
    CHECK(glob("each-*.csv", 0, NULL, &found) == 0 && found.gl_pathc == 2);

    CHECK(strstr(run("/dev/full", argv[0], "child"), "cannot write the profile /dev/full: No space"));
    CHECK(strstr(run("missing/out.csv", argv[0], "child"), "no effect: its directory is missing"));
    CHECK(strstr(run(".", argv[0], "child"), "no effect: it is a directory"));
}
