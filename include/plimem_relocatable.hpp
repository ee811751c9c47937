// A pointer and an allocator for containers in an area that each process maps at its own address.
// Such containers are relocatable, but not transactional. It needs C++17.
#ifndef PLIMEM_RELOCATABLE_HPP
#define PLIMEM_RELOCATABLE_HPP

#include <plimem.h>

#include <cstddef>
#include <cstdint>
#include <iterator>
#include <memory>
#include <new>
#include <type_traits>

namespace plimem {

// Holds the distance from itself to its target, so it stays true when both move together.
// Copy it by assignment: its bytes mean something else in another place.
template <class T> class offset_ptr {
    template <class U> using if_implicit = std::enable_if_t<std::is_convertible_v<U *, T *>, int>;
    template <class U>
    using if_explicit =
        std::enable_if_t<!std::is_convertible_v<U *, T *>, decltype(static_cast<T *>(std::declval<U *>()))>;

public:
    using element_type = T;
    using value_type = std::remove_cv_t<T>;
    using difference_type = std::ptrdiff_t;
    using pointer = T *;
    using reference = std::add_lvalue_reference_t<T>;
    using iterator_category = std::random_access_iterator_tag;
    template <class U> using rebind = offset_ptr<U>;

    offset_ptr() noexcept = default;
    offset_ptr(T *target) noexcept { set(target); }
    offset_ptr(const offset_ptr &other) noexcept { set(other.get()); }
    template <class U, if_implicit<U> = 0> offset_ptr(const offset_ptr<U> &other) noexcept { set(other.get()); }
    template <class U, if_explicit<U> = nullptr> explicit offset_ptr(const offset_ptr<U> &other) noexcept {
        set(static_cast<T *>(other.get()));
    }

    offset_ptr &operator=(const offset_ptr &other) noexcept { return set(other.get()), *this; }

    template <class U> static offset_ptr pointer_to(U &target) noexcept { return std::addressof(target); }

    T *get() const noexcept { return reinterpret_cast<T *>(stored_ ? origin() + stored_ : 0); }
    T *operator->() const noexcept { return get(); }
    reference operator*() const noexcept { return *get(); }
    reference operator[](difference_type index) const noexcept { return get()[index]; }
    explicit operator bool() const noexcept { return stored_ != 0; }

    offset_ptr &operator+=(difference_type count) noexcept { return set(get() + count), *this; }
    offset_ptr &operator-=(difference_type count) noexcept { return set(get() - count), *this; }
    offset_ptr &operator++() noexcept { return *this += 1; }
    offset_ptr &operator--() noexcept { return *this -= 1; }
    offset_ptr operator++(int) noexcept { return (*this += 1).get() - 1; }
    offset_ptr operator--(int) noexcept { return (*this -= 1).get() + 1; }

    offset_ptr operator+(difference_type count) const noexcept { return get() + count; }
    offset_ptr operator-(difference_type count) const noexcept { return get() - count; }
    friend offset_ptr operator+(difference_type count, const offset_ptr &start) noexcept { return start + count; }

    template <class U> difference_type operator-(const offset_ptr<U> &other) const noexcept {
        return get() - other.get();
    }

    // A raw pointer, nullptr or a pointer to a less qualified type converts on either side.
    friend bool operator==(const offset_ptr &a, const offset_ptr &b) noexcept { return a.get() == b.get(); }
    friend bool operator!=(const offset_ptr &a, const offset_ptr &b) noexcept { return a.get() != b.get(); }
    friend bool operator<(const offset_ptr &a, const offset_ptr &b) noexcept { return a.get() < b.get(); }
    friend bool operator>(const offset_ptr &a, const offset_ptr &b) noexcept { return b < a; }
    friend bool operator<=(const offset_ptr &a, const offset_ptr &b) noexcept { return !(b < a); }
    friend bool operator>=(const offset_ptr &a, const offset_ptr &b) noexcept { return !(a < b); }
#ifdef __cpp_lib_three_way_comparison
    friend auto operator<=>(const offset_ptr &a, const offset_ptr &b) noexcept { return a.get() <=> b.get(); }
#endif

private:
    // Distances are from its own second byte, where nothing else starts. So all zeros is null, as in
    // a new named block, and yet it can point to itself, as in an empty list.
    std::uintptr_t origin() const noexcept { return reinterpret_cast<std::uintptr_t>(this) + 1; }
    void set(T *target) noexcept { stored_ = target ? reinterpret_cast<std::uintptr_t>(target) - origin() : 0; }

    std::uintptr_t stored_ = 0;
};

// Allocates in an area with its plain calls. A container that lies in the same area can be used at
// any address. A failure raises its condition, and then throws std::bad_alloc.
template <class T> class area_allocator {
public:
    using value_type = T;
    using pointer = offset_ptr<T>;

    explicit area_allocator(void *area) noexcept : area_(area) {}
    template <class U> area_allocator(const area_allocator<U> &other) noexcept : area_(other.area()) {}

    void *area() const noexcept { return area_.get(); }

    pointer allocate(std::size_t count) {
        std::size_t bytes = count > SIZE_MAX / sizeof(T) ? SIZE_MAX : count * sizeof(T);
        void *block = alignof(T) <= 16 ? plm_area_alloc(area(), bytes)
                                       : plm_area_alloc_aligned(area(), bytes, alignof(T));
        if (!block) throw std::bad_alloc();
        return static_cast<T *>(block);
    }

    void deallocate(pointer block, std::size_t) noexcept { plm_area_free(area(), block.get()); }

    template <class U> bool operator==(const area_allocator<U> &b) const noexcept { return area() == b.area(); }
    template <class U> bool operator!=(const area_allocator<U> &b) const noexcept { return area() != b.area(); }

private:
    offset_ptr<void> area_;
};

} // namespace plimem

#endif // PLIMEM_RELOCATABLE_HPP
