/* A real signal handler after every instruction of every kind of call, but for the later rounds of
 * a loop that changes nothing.
 *
 * At each trap the test saves the thread and the area, sends itself SIGUSR1, lets the call run to
 * its end, checks the outcome, and rewinds to take the next step. The kernel delivers the signal,
 * so the library's mask defers it and its sequences are aborted just as in earnest. */
#include "scenes.h"
#ifndef __x86_64__
int main(void) { return puts("skipped: no trap flag") < 0; }
#else
#include "../stepper.h"
#include <setjmp.h>

enum { STACK_BYTES = 64 << 10, RED_ZONE = 128, DEPTH = 2, MOST_PARTS = 16, IDLE_ROUNDS = 3, READING_STRIDE = 12 };

static enum plot {
    SINGLE,        /* The handler allocates, fills and frees. Then another leaves by siglongjmp. */
    ABANDON,       /* It allocates, abandons a further call with a lock held, and returns. */
    NEST,          /* The handler's own call is interrupted in turn, at every instruction. */
    NEST_AND_JUMP, /* That call is later abandoned with a lock held, and the handler returns. */
} plot;

static struct {
    int depth; /* How many handlers are running. */
    bool stepping, jump_once_locked, is_masked;
    const struct sequence *sequence;
    uint64_t locks_at_entry, reads;
    size_t in_doubt; /* Abandoned calls, each of which may have left a block. */
    sigjmp_buf escape;
} run;

/* The memory that a rewind restores, besides the stack and the trap's own frame. */
static struct part { void *start; size_t bytes; } parts[MOST_PARTS];
static int part_count;

static struct checkpoint { bool will_jump; char *stack, bytes[BYTES + 3 * STACK_BYTES]; } checkpoints[DEPTH];
static int checkpoint_count;
static volatile bool rewinding;
static char trap_stack[STACK_BYTES], *stack_base;
static const struct sequence *volatile *armed_sequence;
static long interruptions, aborted_midway, deferred;
static uint64_t state; /* It rises with each scene, and each change of the area. */

static void add_part(void *start, size_t bytes) {
    CHECK(part_count < MOST_PARTS);
    parts[part_count++] = (struct part){start, bytes};
}

static int add_thread_locals(struct dl_phdr_info *object, size_t size, void *unused) {
    (void)size, (void)unused;
    for (int i = 0; i < object->dlpi_phnum; i++)
        if (object->dlpi_phdr[i].p_type == PT_TLS && object->dlpi_tls_data)
            add_part(object->dlpi_tls_data, object->dlpi_phdr[i].p_memsz);
    return 0;
}

/* Every trap has its frame at the same place, so restoring it restores the registers and mask. */
static void transfer(struct checkpoint *checkpoint, void *context, bool saving) {
    parts[0] = (struct part){context, trap_stack + STACK_BYTES - (char *)context};
    parts[1] = (struct part){checkpoint->stack, stack_base - checkpoint->stack};
    char *saved = checkpoint->bytes;
    for (struct part *part = parts; part < parts + part_count; saved += part++->bytes) {
        CHECK(saved + part->bytes <= checkpoint->bytes + sizeof checkpoint->bytes);
        memcpy(saving ? saved : part->start, saving ? part->start : saved, part->bytes);
    }
}

static bool has_area_changed(void) {
    static char last_seen[BYTES];
    return memcmp(last_seen, area, BYTES) != 0 && memcpy(last_seen, area, BYTES);
}

/* Whether this instruction has had its signals since the area last changed. Lanes have hundreds of
 * subpools, and a loop over them would otherwise take most of the test's time. */
static bool is_idle_round(uint64_t address) {
    static struct visit { uint64_t address, state; int rounds; } visits[1 << 14];
    struct visit *visit = &visits[address % (sizeof visits / sizeof *visits)];
    state += has_area_changed();
    if (visit->address != address || visit->state != state) *visit = (struct visit){address, state, 0};
    return ++visit->rounds > IDLE_ROUNDS;
}

/* Every pair of instructions would take too long, so the outer signal follows each store. A lane's
 * owner also reads what it will store, so it is caught now and then with that in hand. */
static bool is_worth_nesting(ucontext_t *context) {
    if (has_area_changed()) return locks_of(area);
    bool is_reading = lane_owner(area, 0) && !run.sequence && !sigismember(&context->uc_sigmask, SIGUSR1);
    return plot == NEST_AND_JUMP && is_reading && ++run.reads % READING_STRIDE == 0;
}

static bool is_worth_interrupting(ucontext_t *context) {
    if (plot >= NEST && run.depth == 0) return is_worth_nesting(context);
    /* All the signals of one masked stretch arrive at its end, so the first stands for the rest. */
    bool was_masked = run.is_masked;
    run.is_masked = sigismember(&context->uc_sigmask, SIGUSR1);
    if (was_masked && run.is_masked) return false;
    if (plot >= NEST) return plot == NEST || locks_of(area) == run.locks_at_entry;
    return !is_idle_round(context->uc_mcontext.gregs[REG_RIP]);
}

static void send(int signal, ucontext_t *context) {
    interruptions++;
    deferred += sigismember(&context->uc_sigmask, signal);
    raise(signal);
    if (run.sequence) *armed_sequence = run.sequence;
}

static void jump_from(ucontext_t *context) {
    set_stepping(context, run.stepping = false);
    send(SIGUSR2, context);
}

/* Taking a lock is a write, so until one faults, the thread need not be stepped. */
static void run_to_next_write(ucontext_t *context) {
    CHECK(mprotect(area, BYTES, PROT_READ) == 0);
    set_stepping(context, false);
}

static void on_write(int signal, siginfo_t *info, void *context) {
    (void)signal;
    CHECK((size_t)((char *)info->si_addr - area) < BYTES && mprotect(area, BYTES, PROT_READ | PROT_WRITE) == 0);
    set_stepping(context, run.stepping);
    run.sequence = follow_sequence(NULL, context);
}

static void on_trap(int signal, siginfo_t *info, void *argument) {
    (void)signal, (void)info;
    ucontext_t *context = argument;
    if (rewinding) {
        rewinding = false;
        struct checkpoint *checkpoint = &checkpoints[checkpoint_count - 1];
        transfer(checkpoint, context, false);
        if (checkpoint->will_jump) jump_from(context);
        else checkpoint_count--;
        checkpoint->will_jump = false;
        return;
    }
    run.sequence = follow_sequence(run.sequence, context);
    set_stepping(context, run.stepping);
    if (!run.stepping) return;
    if (run.jump_once_locked) {
        if (locks_of(area) != 0) jump_from(context);
        else if (!run.sequence) run_to_next_write(context);
    } else if (is_worth_interrupting(context)) {
        CHECK(checkpoint_count < DEPTH);
        struct checkpoint *checkpoint = &checkpoints[checkpoint_count++];
        checkpoint->stack = (char *)context->uc_mcontext.gregs[REG_RSP] - RED_ZONE;
        checkpoint->will_jump = plot == SINGLE;
        transfer(checkpoint, context, true);
        aborted_midway += run.sequence && (uint64_t)context->uc_mcontext.gregs[REG_RIP] != run.sequence->start;
        run.jump_once_locked = plot == NEST_AND_JUMP && run.depth == 1;
        set_stepping(context, run.stepping = run.jump_once_locked);
        send(SIGUSR1, context);
    }
}

/* Makes the call under the trap flag, and keeps its block. A jump abandons it. */
static void step_through(struct call call) {
    int depth = run.depth;
    if (sigsetjmp(run.escape, 1)) {
        run.depth = depth;
        run.in_doubt++;
        return;
    }
    run.locks_at_entry = locks_of(area);
    *(volatile bool *)&run.stepping = true;
    raise(SIGTRAP);
    errno = EDOM;
    char *block = perform(call);
    *(volatile bool *)&run.stepping = false;
    CHECK_EQ(errno, EDOM);
    if (resizes(call)) {
        CHECK(is_filled(block, call.scene->argument + 1, shadow.blocks[call.scene->argument].bytes));
        forget(call.scene->argument);
    }
    if (block && call.slots) keep(block + sizeof contents, call.bytes - sizeof contents);
    else if (block) keep(block, call.bytes);
}

static void on_jump_signal(int signal, siginfo_t *info, void *context) {
    (void)signal, (void)info, (void)context;
    run.sequence = NULL;
    siglongjmp(run.escape, 1);
}

static void on_signal(int signal, siginfo_t *info, void *argument) {
    (void)signal, (void)info;
    ucontext_t *context = argument;
    /* If the trap's handler was preempted after arming the sequence, the kernel disarmed it. */
    if (is_inside(run.sequence, context)) context->uc_mcontext.gregs[REG_RIP] = run.sequence->abort;
    run.sequence = NULL;
    if (++run.depth == 1 && plot >= NEST) {
        step_through((struct call){.scene = &scenes[LANE_POP], .bytes = SMALL});
    } else {
        /* These take the places that the interrupted call is about to store into. */
        const size_t sizes[] = {SMALL, SMALL, SMALL, 3000};
        char *passing = plm_area_alloc(area, 200);
        for (int i = 0; i < 4; i++) keep(plm_area_alloc(area, sizes[i]), sizes[i]);
        CHECK(passing);
        CHECK_EQ(plm_area_free(area, memset(passing, -1, 200)), PLM_OK);
    }
    if (plot == ABANDON) {
        run.jump_once_locked = true;
        step_through((struct call){.scene = &scenes[LANE_POP], .bytes = SMALL});
    }
    run.depth--;
}

static __attribute__((noinline)) void play(struct call call) {
    step_through(call);
    /* Whole-area calls and plain ones take over in different ways, so they take turns. */
    static bool is_plain;
    if (run.in_doubt && plot == SINGLE && (is_plain = !is_plain)) keep(plm_area_alloc(area, SMALL), SMALL);
    if (run.in_doubt == 0 || (plot == SINGLE && is_plain)) CHECK_EQ(locks_of(area), 0);
    size_t count = plm_area_count(area), known = intact_blocks();
    CHECK_EQ(locks_of(area), 0);
    CHECK(count >= known && count <= known + (resizes(call) ? 0 : run.in_doubt));
    /* A link leaves no doubt. */
    if (call.slots && run.in_doubt) CHECK_EQ(count, known + (is_linked(call) == !call.block));
    else if (call.slots) CHECK(is_linked(call));
    CHECK_EQ(plm_area_check(area), PLM_OK);
    if ((rewinding = checkpoint_count > 0)) raise(SIGTRAP);
}

static void interrupt_everywhere(enum plot chosen, const struct scene *scene) {
    fprintf(stderr, "plot %d, %s: ", chosen, scene->name);
    plot = chosen;
    interruptions = 0, state++;
    memset(&run, 0, sizeof run);
    stack_base = __builtin_frame_address(0);
    play(prepare(scene));
    CHECK(interruptions > 0);
    fprintf(stderr, "%ld signals\n", interruptions);
}

int main(int count, char **arguments) {
    area = shared_memory(BYTES);
    part_count = 2;
    add_part(area, BYTES);
    add_part(&shadow, sizeof shadow);
    add_part(&run, sizeof run);
    dl_iterate_phdr(add_thread_locals, NULL);
    if (has_rseq()) {
        const ptrdiff_t *offset = dlsym(RTLD_DEFAULT, "__rseq_offset");
        armed_sequence = (void *)((char *)__builtin_thread_pointer() + *offset + 8);
    }
    CHECK(sigaltstack(&(stack_t){.ss_sp = trap_stack, .ss_size = STACK_BYTES}, NULL) == 0);
    handle(SIGTRAP, on_trap, SA_ONSTACK);
    handle(SIGSEGV, on_write, 0);
    handle(SIGUSR1, on_signal, SA_NODEFER);
    handle(SIGUSR2, on_jump_signal, 0);

    for (int i = 0; i < SCENES; i++) interrupt_everywhere(SINGLE, &scenes[i]);
    for (enum plot nesting = ABANDON; nesting <= NEST_AND_JUMP; nesting++)
        for (int i = LANE_POP; i <= OLD_POP; i++) interrupt_everywhere(nesting, &scenes[i]);
    CHECK(has_rseq() ? aborted_midway > 0 : deferred > 0);
    return again_without_rseq(count, arguments);
}
#endif
