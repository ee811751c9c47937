// A program may replace only the plain new and delete. The other forms must then lead to those.
#include "preloaded.h"
#include <new>

#pragma GCC diagnostic ignored "-Wsized-deallocation"

static int live;

__attribute__((noipa)) void *operator new(size_t bytes) {
    live++;
    return static_cast<char *>(filled(bytes + 16)) + 16;
}

__attribute__((noipa)) void operator delete(void *block) noexcept {
    live--;
    free(static_cast<char *>(block) - 16);
}

int main() {
    void *sized = operator new(10, std::nothrow), *array = operator new[](10);
    void *quiet_array = operator new[](10, std::nothrow);
    CHECK_EQ(live, 3);
    operator delete(sized, 10);
    operator delete[](array, 10);
    operator delete[](quiet_array, std::nothrow);
    CHECK_EQ(live, 0);
}
