// Constructors with aliases, templates, a static initialiser and an exception.
#include <cstdio>
#include <stdexcept>

#define SEPARATE __attribute__((noinline))

namespace shapes {
SEPARATE void unused_first() { std::puts("first"); }

struct Square {
    int side;
    SEPARATE explicit Square(int side);
    int area() const;
};
Square::Square(int side) : side(side) { std::puts("made"); }

SEPARATE void unused_second() { std::puts("second"); }

SEPARATE int Square::area() const {
    if (side < 0) throw std::domain_error("negative");
    return side * side;
}

template <typename T> SEPARATE T twice(T value) { return value + value; }

Square unit(1);
}  // namespace shapes

int main(int count, char **) {
    for (int side : {count, -count, count + 1}) {
        try {
            std::printf("%d\n", shapes::twice(shapes::Square(side).area()));
        } catch (const std::exception &error) {
            std::puts(error.what());
        }
    }
}
