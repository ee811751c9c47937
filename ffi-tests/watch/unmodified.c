/* A program that knows nothing of plimem, and allocates before any constructor has run. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

void free_sized(void *block, size_t bytes) __attribute__((weak));

static char *small, *large;

static void allocate_first(void) {
    large = malloc(64 << 20);
    small = malloc(24);
}
__attribute__((used, section(".preinit_array"))) static void (*const first)(void) = allocate_first;

int main(int count, char **arguments) {
    const char *scene = count > 1 ? arguments[1] : "";
    if (!strcmp(scene, "overrun")) small[24] = 0;
    if (!strcmp(scene, "wrong_size")) free_sized(small, 23);
    free(small);
    puts(large ? "granted" : "refused");
    puts("done");
}
