/* Hosts more Lua states than the budget holds, and lets the driver choose which runs next. */
#include "guest.h"
#include <inttypes.h>

#define ROUNDS 20
#define POSTS_PER_ROUND 100

int main(int argc, char **argv) {
    int count = argc == 3 ? atoi(argv[1]) : 0, budget_mib = argc == 3 ? atoi(argv[2]) : 0;
    if (count < 1 || budget_mib < 0) {
        fprintf(stderr, "usage: %s STATES BUDGET_MIB\n", argv[0]);
        return 2;
    }
    plm_swapper *swapper = plm_swapper_new((size_t)budget_mib << 20, getenv("TMPDIR"));
    struct guest *guests = calloc(count, sizeof *guests);
    guest_require(swapper && guests, "cannot start");
    size_t lua_bytes = 0;
    for (int i = 0; i < count; i++) lua_bytes += guest_start(&guests[i], swapper, i);

    for (int round = 0; round < ROUNDS; round++) {
        /* Requests arrive, four in five of them for the first fifth of the guests. */
        for (int i = 0; i < POSTS_PER_ROUND; i++) {
            struct guest *guest = &guests[rand() % (i % 5 ? (count + 4) / 5 : count)];
            plm_session_post(guest->session, guest);
        }
        void *guest;
        for (plm_session *session; (session = plm_swapper_next(swapper, &guest));) {
            guest_require(plm_session_wake(session) == PLM_OK, "cannot wake");
            guest_book(guest, rand() % 100);
            guest_require(plm_session_park(session, false) == PLM_OK, "cannot park");
        }
    }

    plm_swapper_stats stats;
    guest_require(plm_swapper_stats_get(swapper, &stats, sizeof stats) == PLM_OK, "no figures");
    printf("%d Lua states of %zu KiB in all: %" PRIu64 " KiB in store, %" PRIu64 " KiB on disk\n",
           count, lua_bytes >> 10, stats.store_bytes >> 10, stats.disk_bytes >> 10);
    printf("%" PRIu64 " wakes from store and %" PRIu64 " from disk, %.1f us each; all balances right\n",
           stats.wakes_from_store + stats.wakes_preswapped, stats.wakes_from_disk,
           stats.wake_mean_ns / 1e3);
    /* All that a state has is in its session, so it needs neither a wake nor lua_close. */
    for (int i = 0; i < count; i++) plm_session_delete(guests[i].session);
    plm_swapper_delete(swapper);
    free(guests);
}
