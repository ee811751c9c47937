/* Runs a file of SQL on a new database, and prints the rows. */
#include <sqlite3.h>
#include <stdio.h>

static int print_row(void *unused, int count, char **values, char **names) {
    (void)unused, (void)names;
    for (int i = 0; i < count; i++) printf("%s%c", values[i] ? values[i] : "", "|\n"[i + 1 == count]);
    return 0;
}

int main(int count, char **arguments) {
    static char script[1 << 16];
    FILE *file = count == 2 ? fopen(arguments[1], "r") : NULL;
    if (!file || !fread(script, 1, sizeof script - 1, file)) return 2;
    sqlite3 *database;
    /* An empty name gives a temporary file. */
    int failed = sqlite3_open("", &database) || sqlite3_exec(database, script, print_row, NULL, NULL);
    if (failed) fprintf(stderr, "%s\n", sqlite3_errmsg(database));
    sqlite3_close(database);
    return failed;
}
