/* SIGKILL after every store of every kind of call, and after every store of the recovery. */
#include "scenes.h"
#ifndef __x86_64__
int main(void) { return puts("skipped: no trap flag") < 0; }
#else
#include "stores.h"

enum { PLAYERS = 3 };

static _Alignas(8) char before[BYTES], after[BYTES];
static size_t count_before, count_after;
static uint64_t blocks_before;
static int stores_left, *has_killed_in_sequence;

static bool die_in_time(ucontext_t *context) {
    (void)context;
    if (stores_left-- > 0) return true;
    if (watch.sequence) *has_killed_in_sequence = 1;
    return kill(getpid(), SIGKILL);
}

/* Kills a child at its store number `store`, its first lock being 0. False if its call ends first. */
static bool kill_at(int store, struct call call) {
    pid_t victim = fork_bound();
    if (victim == 0) {
        stores_left = store;
        watch_stores(area, BYTES, die_in_time);
        perform(call);
        _exit(0);
    }
    int status = wait_status(victim, 0);
    CHECK(status == 0 || status == SIGKILL);
    return status == SIGKILL;
}

/* It depends on the place and size of every live block. */
static uint64_t digest_of_blocks(void) {
    uint64_t digest = 0;
    void *block = NULL;
    for (size_t bytes; CHECK_EQ(plm_area_next_block(area, &block, &bytes), PLM_OK), block;)
        digest = (digest * BYTES + ((char *)block - area)) * 1000003 + bytes;
    return digest;
}

static bool has_value(const char *copy) {
    return memcmp(area + VALUE_OFFSET, copy + VALUE_OFFSET, BYTES - VALUE_OFFSET) == 0;
}

/* Recovers the area, and tells whether the call has happened. If not, it can still be made. */
static bool recover(struct call call) {
    size_t count = plm_area_count(area);
    CHECK_EQ(locks_of(area), 0);
    CHECK_EQ(plm_area_check(area), PLM_OK);
    intact_blocks();
    if (call.slots) CHECK_EQ(is_linked(call), has_value(after));
    if (has_value(after)) return true;
    CHECK_EQ(count, count_before);
    CHECK_EQ(digest_of_blocks(), blocks_before);
    if (call.block) CHECK(memcmp(call.block, before + (call.block - area), SMALL) == 0);
    perform(call);
    CHECK_EQ(plm_area_count(area), count_after);
    CHECK_EQ(plm_area_check(area), PLM_OK);
    CHECK(version_of(area) == version_of(after) && area[VERSION_OFFSET] == after[VERSION_OFFSET]);
    return false;
}

/* The area holds a dead owner's call. Whenever its rescuer dies too, the outcome is the same. */
static int kill_rescuers(struct call call, bool happened, const char *abandoned) {
    for (int store = 0;; store++) {
        memcpy(area, abandoned, BYTES);
        bool killed = kill_at(store, (struct call){.scene = &(struct scene){.verb = COUNT}});
        CHECK_EQ(recover(call), happened);
        if (!killed) return store;
    }
}

/* Makes the call with nobody killed. Counting shuts the lanes, as it will in every recovery. */
static void rehearse(struct call call) {
    memcpy(before, area, BYTES);
    count_before = plm_area_count(area);
    blocks_before = digest_of_blocks();
    memcpy(area, before, BYTES);
    char *block = perform(call);
    CHECK_EQ(signs_since(before) & call.scene->signs, call.scene->signs);
    if (resizes(call)) CHECK(block == call.block);
    count_after = plm_area_count(area);
    memcpy(after, area, BYTES);
}

static void kill_everywhere(const struct scene *scene) {
    fprintf(stderr, "%d begins \"%s\"\n", getpid(), scene->name);
    struct call call = prepare(scene);
    rehearse(call);

    int store = 0, rescuers = 0;
    bool happened = false, was_committed = false;
    for (; memcpy(area, before, BYTES), kill_at(store, call); store++) {
        static char abandoned[BYTES];
        memcpy(abandoned, area, BYTES);
        bool had_happened = happened, is_committed = lock_of(area) & COMMITTED;
        bool is_marked = lane_owner(area, 0) & COMMITTED;
        happened = recover(call);
        CHECK(happened || !had_happened);
        if (store == 0 || is_marked) CHECK(!happened || scene->verb == COUNT);
        /* A rescuer has the most to do just after a commit. What it undoes differs at each store. */
        if (store == 0 || (is_committed && !was_committed) || is_marked)
            rescuers += kill_rescuers(call, happened, abandoned);
        was_committed = is_committed;
    }
    CHECK(happened && recover(call) && rescuers > 0);
    fprintf(stderr, "%d has killed %d owners and %d rescuers\n", getpid(), store, rescuers);
}

int main(int count, char **arguments) {
    /* Every recovery sleeps before it judges the owner, so several processes share the scenes. */
    pid_t players[PLAYERS];
    has_killed_in_sequence = shared_memory(sizeof(int));
    for (int player = 0; player < PLAYERS; player++) {
        if ((players[player] = fork_bound()) != 0) continue;
        area = shared_memory(BYTES);
        for (int i = player; i < SCENES; i += PLAYERS) kill_everywhere(&scenes[i]);
        _exit(0);
    }
    for (int player = 0; player < PLAYERS; player++) CHECK_EQ(wait_status(players[player], 0), 0);
    CHECK_EQ(*has_killed_in_sequence, has_rseq());
    return again_without_rseq(count, arguments);
}
#endif
