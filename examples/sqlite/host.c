/* Runs a query in an unmodified SQLite whose every allocation is on plimem's heap. */
#include <inttypes.h>
#include <plimem.h>
#include <sqlite3.h>
#include <stdio.h>

/* SQLite's hooks are for the whole process and are not told sizes, so these are the unsized calls. */
static void *allocate(int bytes) { return plm_malloc((size_t)bytes); }
static void *resize(void *block, int bytes) { return plm_realloc(block, (size_t)bytes); }
static int size_of(void *block) { return (int)plm_usable_size(block); }
static int round_up(int bytes) { return (bytes + 15) & ~15; }
static int start(void *unused) { return (void)unused, SQLITE_OK; }
static void stop(void *unused) { (void)unused, plm_trim(); }

static const char QUERY[] =
    "CREATE TABLE squares AS WITH RECURSIVE counter(n) AS"
    " (SELECT 1 UNION ALL SELECT n + 1 FROM counter WHERE n < 100000)"
    " SELECT n, printf('%d', n * n) AS digits FROM counter;"
    "CREATE INDEX by_digits ON squares(digits);"
    "SELECT count(*) AS \"squares that start with 1\" FROM squares WHERE digits GLOB '1*';";

static int print_row(void *unused, int columns, char **values, char **names) {
    for (int i = 0; i < columns; i++) printf("%s: %s\n", names[i], values[i]);
    return (void)unused, 0;
}

static uint64_t bytes_in_use(void) {
    plm_stats stats;
    return plm_stats_get(&stats, sizeof stats) == PLM_OK ? stats.bytes_in_use : 0;
}

int main(void) {
    sqlite3_mem_methods methods = {allocate, plm_free, resize, size_of, round_up, start, stop, NULL};
    sqlite3 *database = NULL;
    int status = sqlite3_config(SQLITE_CONFIG_MALLOC, &methods);
    if (status == SQLITE_OK) status = sqlite3_open(":memory:", &database);
    if (status == SQLITE_OK) status = sqlite3_exec(database, QUERY, print_row, NULL, NULL);
    if (status != SQLITE_OK) {
        fprintf(stderr, "SQLite failed: %s\n", sqlite3_errstr(status));
        return 1;
    }
    uint64_t held = (uint64_t)sqlite3_memory_used(), served = bytes_in_use();
    printf("SQLite holds %" PRIu64 " KiB; plimem has %" PRIu64 " KiB in use\n", held >> 10, served >> 10);
    sqlite3_close(database);
    sqlite3_shutdown();
    return served < held;
}
