/* A PL/I program, as a compiler would emit it. Each statement stands above its code.
 *
 * It lists primes in an area that is too small for them. An on-unit extends the area each time
 * AREA is raised, and the allocation is retried. */
#include <plimem.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* The compiler's run-time support: what an unhandled condition comes to. */
static void *automatic(plm_task *task, size_t bytes) {
    void *storage = plm_stack_alloc(task, bytes);
    if (!storage) plm_system_action(task);
    return storage;
}

/* primes: procedure options (main);
 *     declare 1 item based, 2 value fixed binary (31), 2 next pointer; */
struct item {
    int32_t value;
    struct item *next;
};

/*     declare space (65536) fixed binary (31), (pool, head) pointer;
 *     declare (words, extensions) fixed binary (31); */
enum { SPACE_WORDS = 65536 };
struct primes_frame {
    int32_t space[SPACE_WORDS];
    void *pool;
    struct item *head;
    int32_t words, extensions;
};

/*     on area begin; */
static int32_t primes_on_area(plm_condition_info *info, void *outer_frame) {
    struct primes_frame *outer = outer_frame;
    /*     if words = hbound (space, 1) then signal error; */
    if (outer->words == SPACE_WORDS) return PLM_FAIL;
    /*     words = 2 * words;  extensions = extensions + 1; */
    outer->words *= 2;
    outer->extensions++;
    /*     call area_$redef (words, pool); */
    area_redef_(&outer->words, &outer->pool);
    /*     put skip list (...); */
    printf("  AREA raised for %zu bytes: the area now has %d words\n", info->bytes, outer->words);
    /* end;  A normal return tries the allocation again. */
    return PLM_RETRY;
}

/*     sieve: procedure (limit) recursive;  Lists the primes up to limit, the largest first. */
static void sieve(plm_task *task, struct primes_frame *outer, const int32_t *limit) {
    plm_mark entry = plm_stack_mark(task);
    /*     declare root fixed binary (31), crossed (0:limit) bit (1) aligned initial ((*) '0'b); */
    int32_t *root = automatic(task, sizeof *root);
    char *crossed = memset(automatic(task, *limit + 1), 0, *limit + 1);

    /*     do root = 1 by 1 while ((root + 1) ** 2 <= limit); end; */
    for (*root = 1; (*root + 1) * (*root + 1) <= *limit; ++*root) {}
    /*     if root > 1 then call sieve (root); */
    if (*root > 1) sieve(task, outer, root);

    /*     do p = head repeat p -> next while (p ^= null);
     *         do n = p -> value by p -> value to limit; crossed (n) = '1'b; end;
     *     end; */
    for (struct item *p = outer->head; p; p = p->next)
        for (int32_t n = p->value; n <= *limit; n += p->value) crossed[n] = 1;

    /*     do n = root + 1 to limit; if ^crossed (n) then do; */
    for (int32_t n = *root + 1; n <= *limit; n++) {
        if (crossed[n]) continue;
        /*     allocate item in (pool -> based_area) set (p); */
        static const int32_t item_words = sizeof(struct item) / 4;
        void *p;
        alloc_(&item_words, &outer->pool, &p);
        /*     p -> value = n;  p -> next = head;  head = p; */
        *(struct item *)p = (struct item){n, outer->head};
        outer->head = p;
    }
    /* end; end; end sieve; */
    plm_stack_release(task, entry);
}

int main(void) {
    plm_task *task = plm_task_current();
    if (!task) plm_system_action(task);
    plm_mark entry = plm_stack_mark(task);
    struct primes_frame *frame = automatic(task, sizeof *frame);

    /* pool = addr (space);  head = null;  words = 1024;  extensions = 0; */
    frame->pool = frame->space;
    frame->head = NULL;
    frame->words = 1024;
    frame->extensions = 0;
    /* call area_ (words, pool); */
    area_(&frame->words, &frame->pool);
    /* on area ...;  It ends with this block's frame. */
    if (plm_on(task, entry, PLM_CONDITION_AREA, primes_on_area, frame)) plm_system_action(task);

    /* put skip list (...);  call sieve (10000);  count = area_$no_alloc (pool); */
    puts("PL/I on plimem: the primes to 10000, in an area of 1024 words");
    sieve(task, frame, &(int32_t){10000});
    int32_t count = area_no_alloc_(&frame->pool), sum = 0;

    /* do while (head ^= null);
     *     p = head;  head = p -> next;  sum = sum + p -> value;  free p -> item;
     * end; */
    while (frame->head) {
        void *p = frame->head;
        sum += frame->head->value;
        frame->head = frame->head->next;
        freen_(&p);
    }
    /* left = area_$no_alloc (pool);  put skip list (...); */
    int32_t left = area_no_alloc_(&frame->pool);
    printf("  %d primes with sum %d; %d blocks left in the area\n", count, sum, left);
    /* if count ^= 1229 | sum ^= 5736396 | extensions = 0 | left ^= 0 then signal error; */
    if (count != 1229 || sum != 5736396 || frame->extensions == 0 || left != 0)
        plm_signal(task, PLM_CONDITION_ERROR);

    /* end primes; */
    plm_stack_release(task, entry);
    return 0;
}
