/* The header and its inline paths in strict ISO C99, with no extension. */
#include <plimem.h>

#include <assert.h>
#include <setjmp.h>
#include <string.h>

static jmp_buf label;

static int32_t go_to_label(plm_condition_info *info, void *oncode) {
    *(volatile int32_t *)oncode = info->oncode;
    longjmp(label, 1);
}

int main(void) {
    static plm_controlled text = {PLM_CONTROLLED_PER_TASK, {0}};
    static int32_t oncode;
    plm_task *task = plm_task_current();
    plm_mark entry = plm_stack_mark(task);
    void *area = plm_stack_alloc(task, 4096);
    char *based = strcpy(plm_heap_alloc(task, 6), "based");

    based = strcat(plm_heap_realloc(task, based, 6, 600), " storage");
    assert(strcmp(based, "based storage") == 0);
    plm_heap_free(task, based, 600);

    assert(plm_controlled_allocate(task, &text, 10, NULL, 0));
    assert(plm_controlled_allocation(task, &text) == 1);

    assert(plm_area_init(area, 4096) == PLM_OK);
    assert(plm_on(task, entry, PLM_CONDITION_AREA, go_to_label, &oncode) == PLM_OK);
    if (setjmp(label) == 0)
        while (plm_area_alloc(area, 1000)) {}
    assert(oncode == 360 && plm_area_count(area) == 3);
    plm_stack_release(task, entry);
    return 0;
}
