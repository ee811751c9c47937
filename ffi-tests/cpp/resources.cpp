// Standard containers on the stack, the heap and an area.
#include "../c/process.h"
#include <plimem.hpp>

#include <map>
#include <string>
#include <thread>
#include <vector>

struct alignas(256) wide {
    int number;
};

static void exercise(std::pmr::memory_resource &resource) {
    std::pmr::map<int, std::pmr::string> names(&resource);
    std::pmr::vector<wide> wides(&resource);
    for (int number = 0; number < 500; number++) {
        names[number].assign(number, 'a' + number % 26);
        wides.push_back({number});
        CHECK_EQ(reinterpret_cast<uintptr_t>(wides.data()) % alignof(wide), 0);
    }
    for (auto &[number, name] : names)
        CHECK(name == std::pmr::string(number, 'a' + number % 26) && wides[number].number == number);
    for (size_t alignment : {16, 256}) {
        volatile size_t too_much = SIZE_MAX - 20;
        try {
            CHECK(!resource.allocate(too_much, alignment) && false);
        } catch (const std::bad_alloc &) {
            CHECK_EQ(plm_last_status(), PLM_SIZE_OVERFLOW);
        }
    }
}

static void an_outer_container_grows_in_an_inner_block() {
    plimem::stack_resource outer;
    std::pmr::vector<int> numbers(&outer);
    for (int number = 0; number < 1000; number++) {
        plimem::stack_resource inner;
        std::pmr::vector<int> scratch(3000, -1, &inner);
        numbers.push_back(number);
    }
    for (int number = 0; number < 1000; number++) CHECK_EQ(numbers[number], number);
}

int main() {
    alignas(16) static char memory[1 << 20];
    CHECK_EQ(plm_area_init(memory, sizeof memory), PLM_OK);
    plimem::area_resource area(memory);
    exercise(area);
    CHECK_EQ(plm_area_count(memory), 0);

    plimem::heap_resource shared, confined(plm_task_confine(memory, sizeof memory, 0));
    exercise(confined);
    std::thread other([&] { exercise(shared); });
    exercise(shared);
    other.join();

    for (int turn = 0; turn < 50; turn++) {
        plimem::stack_resource stack;
        exercise(stack);
        an_outer_container_grows_in_an_inner_block();
    }
    plm_trim();
    CHECK(stats_now().bytes_held < 3 * MIB);
}
