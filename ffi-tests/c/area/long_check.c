/* plm_area_check of a large area lets a waiter in. Protected pages fault the check near its start,
 * where it gains a waiter, and near its end, where it sees whether that has been served. */
#include "support.h"

enum { BYTES = 8 << 20, PAGE = 64 << 10, BLOCKS = 200000, LATE = BLOCKS * 32 / PAGE * PAGE - PAGE, ROUNDS = 20 };

static char *area;
static volatile pid_t waiter;
static volatile bool was_served;

static void on_fault(int signal) {
    (void)signal;
    if (waiter) {
        was_served = word_at(area, TOP_OFFSET) > LATE + 3 * PAGE;
        CHECK(mprotect(area + LATE, PAGE, PROT_READ | PROT_WRITE) == 0);
        return;
    }
    CHECK(mprotect(area + PAGE, PAGE, PROT_READ | PROT_WRITE) == 0);
    pid_t child = fork_bound();
    if (child == 0) _exit(plm_area_alloc(area, 4 * PAGE) == NULL);
    waiter = child;
    AWAIT(word_at(area, BELL_OFFSET) & STARVING);
}

int main(void) {
    area = shared_memory(BYTES);
    signal(SIGSEGV, on_fault);
    /* A waiter that is slow to wake may miss its turns, but a check that kept the lock would give none. */
    for (int round = 0; !was_served; round++) {
        CHECK(round < ROUNDS);
        CHECK_EQ(plm_area_init(area, BYTES), PLM_OK);
        for (int i = 0; i < BLOCKS; i++) CHECK(plm_area_alloc(area, 16));
        CHECK(word_at(area, TOP_OFFSET) <= LATE + 3 * PAGE);
        waiter = 0;
        CHECK(mprotect(area + PAGE, PAGE, PROT_NONE) == 0 && mprotect(area + LATE, PAGE, PROT_NONE) == 0);
        CHECK_EQ(plm_area_check(area), PLM_OK);
        CHECK_EQ(wait_status(waiter, 0), 0);
        CHECK_EQ(plm_area_count(area), BLOCKS + 1);
    }
    return 0;
}
