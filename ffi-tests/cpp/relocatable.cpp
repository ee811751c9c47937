// The offset pointer, and standard containers in an area that changes its address.
#include "moving.h"

#include <algorithm>
#include <deque>
#include <scoped_allocator>
#include <vector>

using plimem::area_allocator;
using plimem::offset_ptr;

static void a_pointer_acts_as_a_raw_one() {
    int numbers[] = {3, 1, 2};
    offset_ptr<int> first = numbers, last = first + 3, none;
    offset_ptr<const int> constant = first;
    CHECK(!none && none == nullptr && none.get() == nullptr && first && nullptr != first);
    CHECK(constant == first && first == numbers && first < last && last >= constant && last - constant == 3);
    CHECK(static_cast<offset_ptr<int>>(offset_ptr<void>(first)) == first);
    static_assert(!std::is_convertible_v<offset_ptr<void>, offset_ptr<int>>);
    static_assert(!std::is_constructible_v<offset_ptr<int>, offset_ptr<const int>>);
    std::sort(first, last);
    CHECK(*first++ == 1 && *first-- == 2 && first[2] == 3 && *--last == 3 && *(1 + first) == 2);
}

static void zeros_are_null_and_a_pointer_may_lead_to_itself() {
    struct ring { offset_ptr<ring> next; };
    moving_area area;
    auto find = [&] { return static_cast<ring *>(plm_area_named(area.get(), "ring", sizeof(ring), nullptr)); };
    CHECK(find()->next == nullptr);
    find()->next = find();
    area.move();
    CHECK(find()->next == find());
}

template <class Numbers> static void a_sequence_moves() {
    moving_area area;
    for (int number = 0; number < 1000; number++) area.root<Numbers>().push_back(number);
    area.change_elsewhere<Numbers>([](Numbers &numbers) {
        for (int number = 4999; number >= 1000; number--) numbers.insert(numbers.begin() + 500, number);
        std::sort(numbers.begin(), numbers.end());
        numbers.erase(numbers.begin(), numbers.begin() + 10);
    });
    int expected = 10;
    for (int number : area.root<Numbers>()) CHECK_EQ(number, expected++);
    CHECK_EQ(expected, 5000);
    area.destroy_and_check_for_leaks<Numbers>();
}

static void vectors_nest() {
    using row = std::vector<int, area_allocator<int>>;
    using rows = std::vector<row, std::scoped_allocator_adaptor<area_allocator<row>>>;
    moving_area area;
    area.root<rows>().emplace_back();
    area.change_elsewhere<rows>([](rows &all) {
        for (int number = 1; number < 100; number++) all.emplace_back(number, number);
    });
    CHECK_EQ(area.root<rows>().size(), 100);
    int number = 0;
    for (row &each : area.root<rows>()) CHECK_EQ(std::count(each.begin(), each.end(), number), number), number++;
    area.destroy_and_check_for_leaks<rows>();
}

static void the_allocator_aligns_compares_and_throws() {
    struct alignas(256) wide { int number; };
    moving_area area, other;
    area_allocator<wide> wides = area.allocator();
    CHECK(wides == area.allocator() && wides != other.allocator());
    CHECK_EQ(reinterpret_cast<uintptr_t>(wides.allocate(3).get()) % alignof(wide), 0);
    for (auto [count, cause] : {std::pair{area.bytes, PLM_AREA_FULL}, {SIZE_MAX / 256 + 2, PLM_SIZE_OVERFLOW}}) {
        try {
            CHECK(!wides.allocate(count) && false);
        } catch (const std::bad_alloc &) {
            CHECK_EQ(plm_last_status(), cause);
        }
    }
}

int main() {
    a_pointer_acts_as_a_raw_one();
    zeros_are_null_and_a_pointer_may_lead_to_itself();
    a_sequence_moves<std::vector<int, area_allocator<int>>>();
    a_sequence_moves<std::deque<int, area_allocator<int>>>();
    vectors_nest();
    the_allocator_aligns_compares_and_throws();
}
