/* Uses libplimem.a beside another Rust archive, or else beside libm. */
#include <math.h>
#include <plimem.h>

bool neighbour_catches_its_panic(void);

int main(void) {
    plm_free(plm_malloc(1));
#ifdef BESIDE_RUST
    return !neighbour_catches_its_panic();
#else
    volatile double eight = 8;
    return cbrt(eight) != 2 || fmod(eight, 3) != 2;
#endif
}
