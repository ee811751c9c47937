/* A small client of an installed plimem. */
#include <plimem.h>
#include <stdio.h>

int main(void) {
    plm_task *task = plm_task_current();
    char *text = task ? plm_heap_alloc(task, 32) : NULL;
    if (!text) {
        fprintf(stderr, "%s\n", plm_status_message(plm_last_status()));
        return 1;
    }
    snprintf(text, 32, "the installed plimem works");
    puts(text);
    plm_heap_free(task, text, 32);
    return 0;
}
