/* Processes get and put random keys, half and half, in one shared table. One more keeps the time. */
#include "cache_sides.h"
#include "team.h"

enum { MOST_PROCESSES = 8, KEY_BYTES = 16, MOST_VALUE_BYTES = 1024, AMPLE_BYTES = 128 << 20 };

static struct board {
    bool is_over;
    struct { OWN_LINES uint64_t operations; } of[MOST_PROCESSES];
} *board;

static uint32_t processes, keys, least_bytes, most_bytes, room_bytes;
static char value[MOST_VALUE_BYTES];

/* "session:" and eight letters, which are stored as one word so that making a key costs little. */
INLINE void make_key(char *key, uint32_t number) {
    uint64_t letters = number;
    letters = (letters | letters << 16) & 0x0000FFFF0000FFFF;
    letters = (letters | letters << 8) & 0x00FF00FF00FF00FF;
    letters = (letters | letters << 4) & 0x0F0F0F0F0F0F0F0F;
    letters = __builtin_bswap64(letters + 0x6161616161616161);
    memcpy(key, "session:", 8);
    memcpy(key + 8, &letters, 8);
}

/* A value has its key's number at both ends. */
INLINE void put(uint32_t number, uint64_t *seed) {
    char key[KEY_BYTES];
    make_key(key, number);
    size_t bytes = least_bytes + random_below(seed, most_bytes - least_bytes + 1);
    memcpy(value, &number, sizeof number);
    memcpy(value + bytes - sizeof number, &number, sizeof number);
    table_put(key, sizeof key, value, bytes);
}

INLINE void get(uint32_t number) {
    char key[KEY_BYTES];
    make_key(key, number);
    long bytes = table_get(key, sizeof key, value, sizeof value);
    if (bytes < 0 && room_bytes != 0) return;
    REQUIRE(bytes >= least_bytes && bytes <= most_bytes && memcmp(value, &number, sizeof number) == 0);
    REQUIRE(memcmp(value + bytes - sizeof number, &number, sizeof number) == 0);
}

static void take_part(uint32_t index) {
    for (uint64_t seed = index + 1, operations = 0; !PEEK(board->is_over);) {
        uint32_t number = random_below(&seed, keys);
        random_below(&seed, 2) ? put(number, &seed) : get(number);
        POKE(board->of[index].operations, ++operations);
    }
}

static uint64_t all_operations(void) {
    uint64_t operations = 0;
    for (uint32_t i = 0; i < processes; i++) operations += PEEK(board->of[i].operations);
    return operations;
}

/* Returns the mean time of an operation. In the warm-up each process maps the table's pages. */
static double keep_time(uint64_t percent) {
    enum { WARMING_MS = 30, WARMING_MS_EACH = 10, COUNTING_MS = 100 };
    uint64_t us_in_ms = 10 * percent;
    usleep((WARMING_MS + WARMING_MS_EACH * processes) * us_in_ms);
    uint64_t began = now_ns(), before = all_operations();
    usleep(COUNTING_MS * us_in_ms);
    uint64_t operations = all_operations() - before, ns = now_ns() - began;
    POKE(board->is_over, true);
    return (double)ns / (operations ? operations : 1);
}

/* The argument is `PROCESSES:KEYS:LEAST_BYTES:MOST_BYTES:ROOM_BYTES`. A room of 0 is ample, and then
 * every get must find its key. */
static void cache_load(uint64_t percent, const char *argument) {
    REQUIRE(sscanf(argument, "%u:%u:%u:%u:%u", &processes, &keys, &least_bytes, &most_bytes, &room_bytes) == 5);
    REQUIRE(processes >= 1 && processes <= MOST_PROCESSES);
    REQUIRE(least_bytes >= 8 && least_bytes <= most_bytes && most_bytes <= MOST_VALUE_BYTES);
    board = shared_memory(sizeof *board);
    table_new(room_bytes ? room_bytes : AMPLE_BYTES, keys);
    for (uint64_t number = 0, seed = 0; number < keys; number++) put(number, &seed);

    table_leave();
    struct team team = team_start(1 + processes);
    table_join();
    team_meet(&team);
    if (team.index == 0) {
        table_unlink();
        report("ns", keep_time(percent));
    } else {
        take_part(team.index - 1);
    }
    team_end(&team);
    report("used_bytes", table_used_bytes());
    if (room_bytes == 0) report("live_bytes", keys * (KEY_BYTES + (least_bytes + most_bytes) / 2.0));
}

int main(int argc, char **argv) {
    static const struct workload all[] = {{"cache", cache_load}};
    return run_workload(argc, argv, all, COUNT_OF(all));
}
