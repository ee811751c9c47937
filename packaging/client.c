/* The smallest client of an installed plimem. */
#include <plimem.h>
#include <string.h>

int main(void) {
    return strcmp(plm_status_message(plm_last_status()), "success") != 0;
}
