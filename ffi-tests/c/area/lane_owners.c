/* Who may take a lane. A protected page faults the owner halfway through a pop, and its handler
 * then dies, stops, jumps or makes a call of its own. */
#include "support.h"
#include <sched.h>
#include <setjmp.h>

enum { BYTES = 1 << 20, PAGE = 64 << 10, SMALL = 48, LARGE = 5000, LIVE = 3 };

static char *area, *pooled, *spare_small, *spare_large;
static void (*inside_the_call)(void);
static volatile struct { bool has_faulted, may_go_on; long death; } *shared;
static sigjmp_buf escape;

static void protect(int access) { CHECK(mprotect(area + PAGE, PAGE, access) == 0); }

static void on_fault(int signal) {
    (void)signal;
    protect(PROT_READ | PROT_WRITE);
    CHECK(locks_of(area) != 0);
    shared->has_faulted = true;
    inside_the_call();
}

/* Its first lane has one block, which lies on a page of its own. */
static void fresh_area(void (*action)(void)) {
    area = shared_memory(BYTES);
    shared = shared_memory(sizeof *shared);
    CHECK_EQ(plm_area_init(area, BYTES), PLM_OK);
    CHECK_EQ(plm_area_set_lock_wait(area, 60000), PLM_OK);
    char *first = plm_area_alloc(area, 16);
    CHECK((spare_small = plm_area_alloc(area, 100)) && (spare_large = plm_area_alloc(area, PAGE)));
    CHECK((pooled = plm_area_alloc(area, SMALL)) && plm_area_alloc(area, PAGE));
    CHECK(plm_area_free(area, first) == PLM_OK && plm_area_free(area, pooled) == PLM_OK);
    CHECK_EQ(pooled_in(area, 0, SMALL), 1);
    inside_the_call = action;
}

static char *faulting_pop(void) {
    protect(PROT_READ);
    return plm_area_alloc(area, SMALL);
}

/* Gives -1 if the kernel refuses those namespaces. */
static pid_t start_owner(int namespaces) {
    pid_t owner = syscall(SYS_clone, namespaces | SIGCHLD, 0, 0, 0, 0);
    if (owner == 0) {
        prctl(PR_SET_PDEATHSIG, SIGKILL);
        _exit(faulting_pop() == NULL);
    }
    if (owner < 0) return CHECK(namespaces), owner;
    AWAIT(shared->has_faulted);
    CHECK(lane_owner(area, 0) & COMMITTED);
    return owner;
}

static void check_area(size_t blocks) {
    CHECK_EQ(plm_area_count(area), blocks);
    CHECK_EQ(locks_of(area), 0);
    CHECK_EQ(plm_area_check(area), PLM_OK);
}

static void await_leave(void) { AWAIT(shared->may_go_on); }
static void jump(void) { siglongjmp(escape, 1); }

static void plain_calls(void) {
    void *blocks[500] = {0};
    for (size_t turn = 0; turn < 20000; turn++) {
        CHECK_EQ(plm_area_free(area, blocks[turn % 500]), PLM_OK);
        CHECK((blocks[turn % 500] = plm_area_alloc(area, turn % 100 == 0 ? LARGE : turn / 2000 * 40)));
    }
    for (int i = 0; i < 500; i++) CHECK_EQ(plm_area_free(area, blocks[i]), PLM_OK);
}

static void calls_under_the_main_lock(void) {
    for (int i = 0; i < 3; i++) CHECK_EQ(plm_area_free(area, plm_area_alloc(area, LARGE)), PLM_OK);
}

static void a_stopped_owner_keeps_its_lane_and_stops_no_plain_call(void) {
    fresh_area(await_leave);
    pid_t owner = start_owner(0);
    stop_child(owner);
    uint64_t held = lane_owner(area, 0);
    CHECK_EQ(plm_area_set_lock_wait(area, 50), PLM_OK);
    CHECK_IN_CHILD(plain_calls);
    CHECK(plm_area_count(area) == SIZE_MAX && plm_last_status() == PLM_AREA_LOCK_WAIT);
    /* Only draining the lanes could show that this does not fit. */
    CHECK(!plm_area_alloc(area, BYTES - PAGE) && plm_last_status() == PLM_AREA_LOCK_WAIT);
    CHECK_EQ(plm_area_clear_lock(area), PLM_AREA_OWNER_ALIVE);

    /* A whole-area call waits with the main lock, but lets go of it now and then. */
    CHECK_EQ(plm_area_set_lock_wait(area, 60000), PLM_OK);
    pid_t counter = fork_bound();
    if (counter == 0) _exit(plm_area_check(area));
    AWAIT(thread_in(lock_of(area)) == counter);
    CHECK_IN_CHILD(calls_under_the_main_lock);
    CHECK_EQ(lane_owner(area, 0), held);

    shared->may_go_on = true;
    kill(owner, SIGCONT);
    CHECK(wait_status(owner, 0) == 0 && wait_status(counter, 0) == 0);
    check_area(LIVE + 1);
}

static int ms_to_live;

static void die_in_a_while(void) {
    usleep(ms_to_live * 1000);
    shared->death = milliseconds();
    raise(SIGKILL);
}

/* A loaded machine may delay any one try, so the median of seven counts. */
static void a_death_is_noticed_within_100_ms(void) {
    for (ms_to_live = 0; ms_to_live <= 70; ms_to_live += 70) {
        for (int quick = 0, slow = 0; quick < 4;) {
            fresh_area(die_in_a_while);
            pid_t owner = start_owner(0);
            CHECK_EQ(plm_area_count(area), LIVE);
            if (milliseconds() - shared->death < 100) quick++;
            else CHECK(++slow < 4);
            CHECK_EQ(wait_status(owner, 0), SIGKILL);
            CHECK(plm_area_alloc(area, SMALL) == pooled);
            check_area(LIVE + 1);
        }
    }
}

static void an_owner_in_another_namespace_is_cleared_but_not_robbed(void) {
    fresh_area(await_leave);
    pid_t owner = start_owner(CLONE_NEWUSER | CLONE_NEWPID);
    if (owner < 0) return (void)puts("skipped the other namespace: not permitted");
    uint64_t held = lane_owner(area, 0);
    kill_child(owner);
    CHECK_EQ(plm_area_set_lock_wait(area, 50), PLM_OK);
    CHECK(plm_area_count(area) == SIZE_MAX && plm_last_status() == PLM_AREA_LOCK_WAIT);
    CHECK_EQ(lane_owner(area, 0), held);

    CHECK_EQ(plm_area_set_lock_wait(area, 60000), PLM_OK);
    CHECK_EQ(plm_area_clear_lock(area), PLM_OK);
    CHECK_EQ(locks_of(area), 0);
    CHECK(plm_area_alloc(area, SMALL) == pooled);
    check_area(LIVE + 1);
}

/* Each gives the number of blocks that it adds. */
static int alloc_small(void) { return CHECK(plm_area_alloc(area, SMALL)), 1; }
static int alloc_large(void) { return CHECK(plm_area_alloc(area, LARGE)), 1; }
static int alloc_aligned(void) { return CHECK(plm_area_alloc_aligned(area, SMALL, 256)), 1; }
static int free_small(void) { return CHECK_EQ(plm_area_free(area, spare_small), PLM_OK), -1; }
static int free_large(void) { return CHECK_EQ(plm_area_free(area, spare_large), PLM_OK), -1; }
static int count_blocks(void) { return CHECK(plm_area_count(area) != SIZE_MAX), 0; }

static void jump_out_of_a_lane(void) {
    if (!sigsetjmp(escape, 1)) faulting_pop();
    CHECK(lane_owner(area, 0) & COMMITTED);
}

/* This call reads every block, and needs no undoing. */
static void jump_out_of_the_main_lock(void) {
    protect(PROT_NONE);
    if (!sigsetjmp(escape, 1)) plm_area_check(area);
    CHECK(lock_of(area) != 0);
}

/* Here the lanes stay open, and the call has happened. */
static void jump_out_of_a_commit(void) {
    protect(PROT_READ);
    if (!sigsetjmp(escape, 1)) plm_area_free(area, spare_large);
    CHECK(lock_of(area) & COMMITTED);
}

static void the_call_after_a_jump_lets_go(void) {
    int (*const calls[])(void) = {alloc_small, alloc_large, alloc_aligned, free_small, count_blocks, free_large};
    void (*const jumps[])(void) = {jump_out_of_a_lane, jump_out_of_the_main_lock, jump_out_of_a_commit};
    for (int i = 0; i < 3 * 6; i++) {
        bool has_freed = jumps[i / 6] == jump_out_of_a_commit;
        if (has_freed && calls[i % 6] == free_large) continue;
        fprintf(stderr, "jump %d, call %d\n", i / 6, i % 6);
        fresh_area(jump);
        jumps[i / 6]();
        int added = calls[i % 6]();
        CHECK_EQ(locks_of(area), 0);
        check_area(LIVE - has_freed + added);
    }
}

static void allocate_and_end(void) {
    await_leave();
    alloc_large();
    _exit(0);
}

/* The holder is stopped, so the handler's wait cannot end before it has given up the lane. */
static void a_handler_gives_up_its_lane_before_it_waits(void) {
    fresh_area(allocate_and_end);
    pid_t owner = start_owner(0), holder = fork_bound();
    if (holder == 0) _exit(plm_area_check(area));
    for (stop_child(holder); thread_in(lock_of(area)) != holder; stop_child(holder)) kill(holder, SIGCONT), usleep(1000);
    shared->may_go_on = true;
    AWAIT(lane_owner(area, 0) == 0);
    CHECK_EQ(thread_in(lock_of(area)), holder);
    CHECK_EQ(pooled_in(area, 0, SMALL), 1);
    kill(holder, SIGCONT);
    CHECK(wait_status(holder, 0) == 0 && wait_status(owner, 0) == 0);
    check_area(LIVE + 1);
}

int main(int count, char **arguments) {
    signal(SIGSEGV, on_fault);
    give_up_waits();
    /* A collision would make this thread choose another lane, so it leaves those to children. */
    a_stopped_owner_keeps_its_lane_and_stops_no_plain_call();
    a_death_is_noticed_within_100_ms();
    an_owner_in_another_namespace_is_cleared_but_not_robbed();
    a_handler_gives_up_its_lane_before_it_waits();
    the_call_after_a_jump_lets_go();
    return again_without_rseq(count, arguments);
}
