/* Workers move money among accounts and linked lists, under kills, stops and timer handlers, while an
 * auditor takes copies: first in raw memory, then in a file. */
#include "support.h"
#include <stdatomic.h>
#include <sys/time.h>

enum { BYTES = 512 << 10, WORKERS = 3, AUDITOR = WORKERS, BANKS = 4, ACCOUNTS = 8, MOST_NOTES = 12, STAMP = 700 };
enum { LEAST_BLOWS = 80, LEAST_HITS = 10, LEAST_COPIES = 30 };

/* The accounts and the notes sum to 0, and the stamp is all one byte. */
struct bank {
    plm_latch latch;
    uint64_t accounts[ACCOUNTS], notes, first, commits;
    char stamp[STAMP];
};

struct note { uint64_t next, amount, bytes; char text[]; };

static struct {
    atomic_long turns[WORKERS + 1], handlers_run;
    /* For each bank, the number of a commit that has returned. */
    _Atomic uint64_t acknowledged[BANKS];
} *records;

static char *area;
static struct bank *banks;
static const char *path; /* NULL for raw memory. */

static void add_note(plm_txn *txn, struct bank *bank, uint64_t *account, unsigned *seed) {
    size_t bytes = rand_r(seed) % 8 ? rand_r(seed) % 64 : 4200;
    struct note *note = plm_txn_alloc(txn, sizeof *note + bytes);
    CHECK(note);
    *note = (struct note){bank->first, rand_r(seed), bytes};
    memset(note->text, note->amount, bytes);
    set_word(txn, account, *account - note->amount);
    set_word(txn, &bank->first, (char *)note - area);
    set_word(txn, &bank->notes, bank->notes + 1);
}

static void cash_note(plm_txn *txn, struct bank *bank, uint64_t *account, unsigned *seed) {
    uint64_t *link = &bank->first;
    for (int skipped = rand_r(seed) % bank->notes; skipped > 0; skipped--) link = (uint64_t *)(area + *link);
    struct note *note = (void *)(area + *link);
    OK(plm_txn_free(txn, note));
    set_word(txn, account, *account + note->amount);
    set_word(txn, link, note->next);
    set_word(txn, &bank->notes, bank->notes - 1);
}

static void transact(int number, unsigned *seed) {
    struct bank *bank = &banks[number];
    plm_txn txn;
    OK(plm_txn_begin(&txn, area, &bank->latch));
    CHECK(bank->commits >= records->acknowledged[number]);
    for (int steps = 1 + rand_r(seed) % 3; steps > 0; steps--) {
        uint64_t *from = &bank->accounts[rand_r(seed) % ACCOUNTS], *to = &bank->accounts[rand_r(seed) % ACCOUNTS];
        int amount = rand_r(seed), kind = rand_r(seed) % 8;
        set_word(&txn, from, *from - amount);
        if (kind == 0) set_bytes(&txn, bank->stamp, amount, STAMP);
        if (kind > 1) (rand_r(seed) % MOST_NOTES < (int)bank->notes ? cash_note : add_note)(&txn, bank, to, seed);
        set_word(&txn, to, *to + amount);
    }
    uint64_t commits = bank->commits + 1;
    set_word(&txn, &bank->commits, commits);
    if (rand_r(seed) % 8 == 0) return OK(plm_txn_abort(&txn));
    OK(plm_txn_commit(&txn));
    records->acknowledged[number] = commits;
}

/* `copy` is quiet, and must hold the commits in `least`. */
static void audit(char *copy, const uint64_t least[BANKS]) {
    OK(plm_area_check(copy));
    struct bank *all = plm_area_name_find(copy, "banks", NULL);
    CHECK(all);
    size_t blocks = 1;
    for (struct bank *bank = all; bank < all + BANKS; bank++) {
        uint64_t sum = 0, notes = 0;
        for (int i = 0; i < ACCOUNTS; i++) sum += bank->accounts[i];
        for (uint64_t at = bank->first; at != 0; notes++) {
            struct note *note = (void *)(copy + at);
            CHECK(notes < bank->notes && is_filled(note->text, note->amount, note->bytes));
            sum += note->amount;
            at = note->next;
        }
        CHECK(sum == 0 && notes == bank->notes && is_filled(bank->stamp, *bank->stamp, STAMP));
        CHECK(bank->commits >= least[bank - all] && latch_word(&bank->latch, LATCH_LEVEL) == 0);
        blocks += notes;
    }
    CHECK_EQ(plm_area_count(copy), blocks);
    take_apart(copy);
}

static void note_commits(uint64_t least[BANKS]) {
    for (int i = 0; i < BANKS; i++) least[i] = records->acknowledged[i];
}

static void audit_a_copy(long turn) {
    static _Alignas(16) char copy[BYTES], stored[BYTES];
    uint64_t least[BANKS];
    note_commits(least);
    OK(plm_area_init(copy, BYTES));
    if (path && turn % 8 == 0) {
        OK(plm_area_file_snapshot(area, "snapshot"));
        unlink("restored");
        char *restored = plm_area_file_restore("snapshot", "restored", 0);
        CHECK(restored);
        audit(restored, least);
        return OK(plm_area_file_close(restored));
    } else if (path && turn % 4 == 1) {
        /* A reader holds no commit back, so it may find no quiet moment. */
        static char *reader;
        if (!reader) reader = opened(path, 0, PLM_AREA_FILE_READ_ONLY);
        if (plm_area_assign(copy, reader) != PLM_OK) return CHECK_EQ(plm_last_status(), PLM_AREA_BUSY);
    } else if (turn % 2) {
        OK(plm_area_assign(copy, area));
    } else {
        size_t length = plm_area_write(area, stored, BYTES);
        CHECK(length <= BYTES);
        OK(plm_area_read(copy, stored, length));
    }
    audit(copy, least);
}

static unsigned handler_seed;

static void arm_timer(void) { setitimer(ITIMER_REAL, &(struct itimerval){{0, 0}, {0, 200}}, NULL); }

/* The last bank is the handlers', so latches are taken in one order. */
static void on_timer(int signal) {
    (void)signal;
    transact(BANKS - 1, &handler_seed);
    records->handlers_run++;
    arm_timer();
}

static pid_t start(int number, unsigned seed) {
    pid_t child = fork_bound();
    if (child != 0) return child;
    if (path) area = opened(path, 0, 0);
    CHECK((banks = plm_area_named(area, "banks", BANKS * sizeof *banks, NULL)));
    for (; number == AUDITOR; usleep(500)) audit_a_copy(records->turns[number]), records->turns[number]++;
    handler_seed = ~seed;
    signal(SIGALRM, on_timer);
    arm_timer();
    for (;; records->turns[number]++) transact(rand_r(&seed) % (BANKS - 1), &seed);
}

/* A deadlock would otherwise go on waiting. */
static int32_t fail_test(plm_condition_info *info, void *unused) {
    (void)unused;
    check_failed(__FILE__, __LINE__, "%s", plm_status_message(info->cause));
}

static void await_a_turn(int number, const pid_t users[]) {
    for (long turns = records->turns[number]; records->turns[number] == turns; usleep(100))
        for (int i = 0; i <= WORKERS; i++) CHECK_EQ(waitpid(users[i], NULL, WNOHANG), 0);
}

/* Stops a user, and gives a bank in which it has changed something, if there is one. */
static struct bank *stop(pid_t user) {
    stop_child(user);
    for (struct bank *bank = banks; bank < banks + BANKS; bank++) {
        bool is_holder = thread_in(latch_word(&bank->latch, LATCH_LOCK)) == user;
        if (is_holder && latch_word(&bank->latch, LATCH_LEVEL) != 0) return bank;
    }
    return NULL;
}

/* It ends with every user dead, and at least one in the middle of a transaction. */
static void storm(void) {
    CHECK((banks = plm_area_named(area, "banks", BANKS * sizeof *banks, NULL)));
    OK(plm_area_set_lock_wait(area, 20000));
    pid_t users[WORKERS + 1];
    for (int i = 0; i <= WORKERS; i++) users[i] = start(i, i);
    int blow = 0, holders_killed = 0, holders_stopped = 0;
    for (unsigned seed = 1;; blow++) {
        int i = rand_r(&seed) % (WORKERS + 1);
        await_a_turn(i, users);
        struct bank *held = stop(users[i]);
        if (held && blow >= LEAST_BLOWS && holders_killed >= LEAST_HITS && holders_stopped >= LEAST_HITS &&
            records->turns[AUDITOR] >= LEAST_COPIES) {
            for (int other = 1; other <= WORKERS + 1; other++) kill_child(users[(i + other) % (WORKERS + 1)]);
            break;
        } else if (blow % 2) {
            uint64_t holder = held ? latch_word(&held->latch, LATCH_LOCK) : 0;
            if (held) usleep(3000), CHECK_EQ(latch_word(&held->latch, LATCH_LOCK), holder);
            holders_stopped += held != NULL;
            kill(users[i], SIGCONT);
        } else {
            holders_killed += held != NULL;
            kill_child(users[i]);
            users[i] = start(i, rand_r(&seed));
        }
    }
    CHECK(records->handlers_run > 0);
    fprintf(stderr, "%d blows, %d holders killed, %d stopped, %ld handlers, %ld copies\n", blow, holders_killed,
            holders_stopped, (long)records->handlers_run, (long)records->turns[AUDITOR]);
}

static void storm_in_file(void) {
    area = opened(path, BYTES, PLM_AREA_FILE_CREATE);
    storm();
}

int main(int count, char **arguments) {
    uint64_t least[BANKS];
    establish(PLM_CONDITION_AREA_LOCK_WAIT, fail_test, NULL);
    records = shared_memory(sizeof *records);
    OK(plm_area_init(area = shared_memory(BYTES), BYTES));
    storm();
    for (int i = 0; i < BANKS; i++) {
        plm_txn txn;
        OK(plm_txn_begin(&txn, area, &banks[i].latch));
        OK(plm_txn_commit(&txn));
    }
    note_commits(least);
    audit(area, least);

    /* The child ends without closing the file, whose next opening alone must repair it. */
    records = shared_memory(sizeof *records);
    path = "storm.area";
    CHECK_IN_CHILD(storm_in_file);
    note_commits(least);
    audit(area = opened(path, 0, 0), least);
    OK(plm_area_file_close(area));
    CHECK(unlink(path) == 0);
    return again_without_rseq(count, arguments);
}
