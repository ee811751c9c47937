/* Each letter of the argument runs a workload. Unused functions lie between the used ones. */
#include <stdio.h>
#include <stdlib.h>

#ifndef BULK
#define BULK "1000"
#endif
#define SEPARATE __attribute__((noinline))
#define FUNCTION(name, bytes)                                                                      \
    SEPARATE int name(int value) {                                                                 \
        __asm__ volatile(".fill " bytes ", 1, 0x90" : "+r"(value));                                \
        return value + __COUNTER__;                                                                \
    }
#define ROW(n)                                                                                     \
    FUNCTION(a##n, BULK) FUNCTION(unused##n, "5000") FUNCTION(b##n, "1000") FUNCTION(both##n, "900")

ROW(1) ROW(2) ROW(3) ROW(4)

int other(int value);

/* other.c has one of the same name. */
static FUNCTION(twin, "16")

struct pair { int used, ignored; };

/* GCC replaces it with a clone. */
static SEPARATE int cloned(const struct pair *pair, int constant) { return pair->used * constant; }

__attribute__((cold)) FUNCTION(rare, "16")
__attribute__((cold)) FUNCTION(never, "16")

/* GCC splits off a cold part, which no workload runs. */
SEPARATE int split(int value) {
    if (value == -1) printf("%d\n", never(value));
    return value + 1;
}

int main(int count, char **arguments) {
    int sum = count;
    for (const char *letter = count > 1 ? arguments[1] : ""; *letter; letter++) {
        if (*letter == 'a') sum = a4(both4(a3(both3(a2(both2(a1(both1(sum))))))));
        if (*letter == 'b') sum = b4(both4(b3(both3(b2(both2(b1(both1(sum))))))));
        if (*letter == 'c') sum = split(rare(twin(other(cloned(&(struct pair){sum, 0}, 3)))));
    }
    printf("%d\n", sum);
}
