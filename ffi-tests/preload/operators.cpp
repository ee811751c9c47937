// Every form of new and delete, and what they do when there is no memory.
#include "preloaded.h"
#include <new>

static volatile size_t too_much = SIZE_MAX - 10;
static const std::align_val_t wide{512};
static int handler_calls;

static void *aligned(void *block) {
    CHECK(block && reinterpret_cast<uintptr_t>(block) % 512 == 0);
    return block;
}

template <class Call> static void check_throws(Call call) {
    handler_calls = 0;
    std::set_new_handler([] {
        if (++handler_calls == 3) std::set_new_handler(nullptr);
    });
    try {
        CHECK(!call());
        CHECK(!"it returned");
    } catch (const std::bad_alloc &) {
        CHECK_EQ(handler_calls, 3);
    }
}

int main() {
    using std::nothrow;
    CHECK(is_plimems("_Znwm") && is_plimems("_ZdaPvmSt11align_val_t"));
    for (int turn = 0; turn < 100000; turn++) {
        operator delete(operator new(100));
        operator delete(operator new(100), 100);
        operator delete(operator new(100, nothrow), nothrow);
        operator delete[](operator new[](100));
        operator delete[](operator new[](100), 100);
        operator delete[](operator new[](100, nothrow), nothrow);
        operator delete(aligned(operator new(100, wide)), wide);
        operator delete(aligned(operator new(100, wide)), 100, wide);
        operator delete(aligned(operator new(100, wide, nothrow)), wide, nothrow);
        operator delete[](aligned(operator new[](100, wide)), wide);
        operator delete[](aligned(operator new[](100, wide)), 100, wide);
        operator delete[](aligned(operator new[](100, wide, nothrow)), wide, nothrow);
    }
    CHECK(resident() < 4 * MIB);

    check_throws([] { return operator new(too_much); });
    check_throws([] { return operator new[](too_much); });
    check_throws([] { return operator new(too_much, wide); });
    check_throws([] { return operator new[](too_much, wide); });
    std::set_new_handler([] { handler_calls++; throw std::bad_alloc(); });
    CHECK(!operator new(too_much, nothrow) && !operator new[](too_much, nothrow));
    CHECK(!operator new(too_much, wide, nothrow) && !operator new[](too_much, wide, nothrow));
    CHECK_EQ(handler_calls, 7);
}
