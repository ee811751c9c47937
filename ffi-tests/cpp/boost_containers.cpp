// Boost.Container's containers in an area that changes its address.
#include "moving.h"

#if __has_include(<boost/container/map.hpp>)
#include <boost/container/list.hpp>
#include <boost/container/map.hpp>
#include <boost/container/string.hpp>
#include <boost/container/vector.hpp>
#include <string>

using plimem::area_allocator;
using string = boost::container::basic_string<char, std::char_traits<char>, area_allocator<char>>;

struct library {
    explicit library(area_allocator<char> chars) : titles(chars), numbers(chars), queue(chars), none(chars) {}

    // The short ones lie inside their strings, and the long ones in blocks.
    string title(int number) const {
        return string((std::to_string(number) + std::string(number % 60, '.')).c_str(), titles.get_allocator());
    }

    void add(int from, int to) {
        for (int number = from; number < to; number++) {
            titles.push_back(title(number));
            numbers.emplace(title(number), number);
            queue.push_front(number);
        }
    }

    boost::container::vector<string, area_allocator<string>> titles;
    boost::container::map<string, int, std::less<string>, area_allocator<std::pair<const string, int>>> numbers;
    boost::container::list<int, area_allocator<int>> queue, none;
};

int main() {
    moving_area area;
    area.root<library>().add(0, 300);
    area.change_elsewhere<library>([](library &books) {
        books.add(300, 1000);
        for (int number = 0; number < 1000; number += 2) CHECK_EQ(books.numbers.erase(books.title(number)), 1);
        for (string &title : books.titles) title += " and a longer ending";
        books.queue.sort();
    });

    library &books = area.root<library>();
    CHECK(books.numbers.size() == 500 && books.none.begin() == books.none.end());
    for (auto &[title, number] : books.numbers) CHECK(number % 2 == 1 && title == books.title(number));
    int expected = 0;
    for (int number : books.queue) {
        CHECK_EQ(number, expected++);
        CHECK(books.titles.at(number) == books.title(number) + " and a longer ending");
    }
    CHECK_EQ(expected, 1000);
    area.destroy_and_check_for_leaks<library>();
}
#else
int main() {
    puts("skipped: Boost.Container is not installed");
    CHECK(!getenv("PLM_TEST_SKIP_NOTHING"));
}
#endif
