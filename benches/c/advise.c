/* Part of a preloaded tcmalloc or snmalloc. */
#include "advise.h"

#if defined SIDE_TCMALLOC
__attribute__((constructor)) static void start(void) { advise_tcmalloc(); }
#endif
