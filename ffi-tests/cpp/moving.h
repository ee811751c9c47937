// An area that can be moved to a new address, after which any pointer to the old one faults.
#ifndef MOVING_H
#define MOVING_H

#include "../c/check.h"
#include <plimem.hpp>

#include <sys/mman.h>

class moving_area {
public:
    static constexpr size_t bytes = 4 << 20;

    moving_area() {
        CHECK(ftruncate(file_, bytes) == 0);
        area_ = map();
        CHECK_EQ(plm_area_init(area_, bytes), PLM_OK);
    }

    void *get() const { return area_; }
    plimem::area_allocator<char> allocator() const { return plimem::area_allocator<char>(area_); }

    void move() {
        void *old = std::exchange(area_, map());
        CHECK(mprotect(old, bytes, PROT_NONE) == 0);
    }

    // The area's one named object, which is made on the first call.
    template <class T> T &root() {
        bool is_new;
        void *block = plm_area_named(area_, "root", sizeof(T), &is_new);
        CHECK(block);
        return is_new ? *new (block) T(allocator()) : *static_cast<T *>(block);
    }

    // Runs `change` on the root in another process, at another address, and then moves here too.
    template <class T, class Change> void change_elsewhere(Change change) {
        pid_t child = fork();
        CHECK(child >= 0);
        move();
        if (child == 0) change(root<T>()), _exit(0);
        int status;
        CHECK(waitpid(child, &status, 0) == child && status == 0);
        move();
    }

    template <class T> void destroy_and_check_for_leaks() {
        root<T>().~T();
        CHECK_EQ(plm_area_name_remove(area_, "root"), PLM_OK);
        CHECK_EQ(plm_area_count(area_), 0);
        CHECK_EQ(plm_area_check(area_), PLM_OK);
    }

private:
    void *map() const {
        void *memory = mmap(nullptr, bytes, PROT_READ | PROT_WRITE, MAP_SHARED, file_, 0);
        CHECK(memory != MAP_FAILED);
        return memory;
    }

    int file_ = memfd_create("area", 0);
    void *area_;
};

#endif
