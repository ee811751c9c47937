/* Processes share an area while timer handlers allocate in it, with rseq and without. */
#include "ways.h"
#include <plimem.h>
#include <sys/mman.h>
#include <sys/time.h>

enum { BYTES = 1 << 20, PROCESSES = 4, SLOTS = 64, LEAST_HANDLERS = 500, LEAST_STEPS = 30000 };

struct user {
    unsigned seed;
    struct { unsigned char *data, fill; size_t bytes; } slots[SLOTS];
};

static void *area;
static struct user program, handler;
static volatile sig_atomic_t handlers_run;

static void empty_slot(struct user *user, int i) {
    for (size_t at = 0; at < user->slots[i].bytes; at++)
        CHECK_EQ(user->slots[i].data[at], user->slots[i].fill);
    CHECK_EQ(plm_area_free(area, user->slots[i].data), PLM_OK);
}

static void replace_a_block(struct user *user) {
    int i = rand_r(&user->seed) % SLOTS;
    empty_slot(user, i);
    user->slots[i].bytes = rand_r(&user->seed) % (i == 0 ? 8000 : 100);
    user->slots[i].fill = rand_r(&user->seed);
    CHECK((user->slots[i].data = plm_area_alloc(area, user->slots[i].bytes)));
    memset(user->slots[i].data, user->slots[i].fill, user->slots[i].bytes);
}

static void arm_timer(void) { setitimer(ITIMER_REAL, &(struct itimerval){{0, 0}, {0, 50}}, NULL); }

static void on_timer(int signal) {
    (void)signal;
    replace_a_block(&handler);
    if (++handlers_run < LEAST_HANDLERS) arm_timer();
}

static void work(int number) {
    program.seed = number;
    handler.seed = number + PROCESSES;
    signal(SIGALRM, on_timer);
    arm_timer();
    for (int step = 0; step < LEAST_STEPS || handlers_run < LEAST_HANDLERS; step++) {
        replace_a_block(&program);
        if (step % 1000 == 0) CHECK_EQ(plm_area_check(area), PLM_OK);
        if (step % 5000 == 0) CHECK_EQ(plm_area_redef(area, BYTES), PLM_OK);
    }
    for (int i = 0; i < SLOTS; i++) {
        empty_slot(&program, i);
        empty_slot(&handler, i);
    }
}

int main(int count, char **arguments) {
    area = mmap(NULL, BYTES, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    CHECK_EQ(plm_area_init(area, BYTES), PLM_OK);
    for (int number = 0; number < PROCESSES; number++) {
        if (fork() != 0) continue;
        work(number);
        _exit(0);
    }
    for (int number = 0, status; number < PROCESSES; number++) CHECK(wait(&status) > 0 && status == 0);
    CHECK_EQ(plm_area_count(area), 0);
    CHECK(plm_area_alloc(area, BYTES - 512 - 16));

    return again_without_rseq(count, arguments);
}
