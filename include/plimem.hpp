// plimem's stack, heap and areas as std::pmr::memory_resource. It needs C++17.
//
// A failure raises its condition, as in C. If no on-unit mends it, allocate throws std::bad_alloc
// and plm_last_status() has the cause. An on-unit must not throw.
#ifndef PLIMEM_HPP
#define PLIMEM_HPP

#include <plimem.h>

#include <cstring>
#include <memory_resource>
#include <new>

namespace plimem {

namespace detail {
template <class T> T *or_throw(T *pointer) {
    if (!pointer) throw std::bad_alloc();
    return pointer;
}
} // namespace detail

// A task's heap. Any thread may free a block through a resource of its own unconfined task.
class heap_resource final : public std::pmr::memory_resource {
public:
    // Uses the own task of whichever thread calls, so threads may share the resource.
    heap_resource() noexcept = default;
    // Uses `task`, and so serves one thread at a time.
    explicit heap_resource(plm_task *task) noexcept : task_(task) {}

private:
    void *do_allocate(std::size_t bytes, std::size_t alignment) override {
        if (alignment <= 16) return detail::or_throw(task_ ? plm_heap_alloc(task_, bytes) : plm_malloc(bytes));
        return detail::or_throw(task_ ? plm_heap_alloc_aligned(task_, bytes, alignment)
                                      : plm_aligned_alloc(alignment, bytes));
    }

    void do_deallocate(void *block, std::size_t bytes, std::size_t) override {
        task_ ? plm_heap_free(task_, block, bytes) : plm_free(block);
    }

    bool do_is_equal(const memory_resource &other) const noexcept override { return this == &other; }

    plm_task *task_ = nullptr;
};

// A block's frames on a task's stack, released when the resource is destroyed. Make it a local
// variable. If an older one allocates meanwhile, these frames are released with that one's instead.
class stack_resource final : public std::pmr::memory_resource {
public:
    explicit stack_resource(plm_task *task = plm_task_current())
        : task_(detail::or_throw(task)), mark_(plm_stack_mark(task)), older_(newest_) {
        newest_ = this;
    }
    stack_resource(const stack_resource &) = delete;
    stack_resource &operator=(const stack_resource &) = delete;

    ~stack_resource() override {
        // The resources of two coroutines can end in any order.
        stack_resource **link = &newest_;
        while (*link != this) link = &(*link)->older_;
        *link = older_;
        if (!is_covered_) plm_stack_release(task_, mark_);
    }

private:
    void *do_allocate(std::size_t bytes, std::size_t alignment) override {
        for (stack_resource *newer = newest_; newer != this; newer = newer->older_)
            if (newer->task_ == task_) newer->is_covered_ = true;
        return detail::or_throw(alignment <= 16 ? plm_stack_alloc(task_, bytes)
                                                : plm_stack_alloc_aligned(task_, bytes, alignment));
    }

    void do_deallocate(void *, std::size_t, std::size_t) override {}

    bool do_is_equal(const memory_resource &other) const noexcept override { return this == &other; }

    static inline thread_local stack_resource *newest_ = nullptr;
    plm_task *task_;
    plm_mark mark_;
    stack_resource *older_;
    bool is_covered_ = false;
};

// An area that has been initialised. Containers hold pointers, so they are valid only at its
// present address and in this process.
class area_resource final : public std::pmr::memory_resource {
public:
    explicit area_resource(void *area) noexcept : area_(area) {}

private:
    // An over-aligned block has its true address in the word before it.
    void *do_allocate(std::size_t bytes, std::size_t alignment) override {
        if (alignment <= 16) return detail::or_throw(plm_area_alloc(area_, bytes));
        std::size_t padded = bytes > SIZE_MAX - alignment ? SIZE_MAX : bytes + alignment;
        char *block = static_cast<char *>(detail::or_throw(plm_area_alloc(area_, padded)));
        char *aligned = block + (alignment - reinterpret_cast<uintptr_t>(block) % alignment);
        std::memcpy(aligned - sizeof block, &block, sizeof block);
        return aligned;
    }

    void do_deallocate(void *block, std::size_t, std::size_t alignment) override {
        if (alignment > 16) std::memcpy(&block, static_cast<char *>(block) - sizeof block, sizeof block);
        plm_area_free(area_, block);
    }

    bool do_is_equal(const memory_resource &other) const noexcept override { return this == &other; }

    void *area_;
};

} // namespace plimem

#endif // PLIMEM_HPP
