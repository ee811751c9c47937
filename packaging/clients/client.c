/* A small client of an installed plimem, in what C99 and C++11 have in common. */
#include <plimem.h>
#include <stdio.h>

int main(void) {
    static uint64_t memory[512];
    void *area = memory + (uintptr_t)memory % 16 / 8;
    plm_task *task = plm_task_current();
    char *text = task ? (char *)plm_heap_alloc(task, 32) : NULL;
    if (!text || plm_area_init(area, 4000) != PLM_OK || !plm_area_alloc(area, 100)) {
        fprintf(stderr, "%s\n", plm_status_message(plm_last_status()));
        return 1;
    }
    snprintf(text, 32, "plimem %s works", PLM_VERSION_STRING);
    puts(text);
    plm_heap_free(task, text, 32);
    return plm_version() != PLM_VERSION;
}
