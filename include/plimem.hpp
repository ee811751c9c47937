// plimem's stack, heap and areas as std::pmr::memory_resource. It needs C++17.
// It also brings in the other C++ headers.
//
// A failure raises its condition, as in C. If no on-unit mends it, allocate throws std::bad_alloc
// and plm_last_status() has the cause. An on-unit must not throw.
#ifndef PLIMEM_HPP
#define PLIMEM_HPP

#include <plimem.h>
#include <plimem_relocatable.hpp>
#include <plimem_transaction.hpp>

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

// The name keeps this class apart from the first release's, which had another layout.
inline namespace per_task {

// A block's frames on a task's stack, released when the resource is destroyed. Make it a local
// variable. If an older one allocates meanwhile, these frames are released with that one's instead;
// if a newer one outlives it, with that one's. Each call takes constant time.
//
// It goes with its task, so a coroutine that moves between threads needs a task of its own.
class stack_resource final : public std::pmr::memory_resource {
public:
    explicit stack_resource(plm_task *task = plm_task_current())
        : task_(detail::or_throw(task)), mark_(plm_stack_mark(task)), older_(newest()),
          depth_(older_ ? older_->depth_ + 1 : 0) {
        if (older_) older_->newer_ = this;
        set_newest(this);
    }
    stack_resource(const stack_resource &) = delete;
    stack_resource &operator=(const stack_resource &) = delete;

    ~stack_resource() override {
        if (older_) older_->newer_ = newer_;
        if (newer_) {
            newer_->older_ = older_;
            newer_->mark_ = mark_;
            newer_->depth_ = depth_;
            newer_->note_user(oldest_user_);
            return;
        }
        set_newest(older_);
        if (older_) older_->note_user(oldest_user_);
        if (oldest_user_ >= depth_) plm_stack_release(task_, mark_);
    }

private:
    void *do_allocate(std::size_t bytes, std::size_t alignment) override {
        void *frame = detail::or_throw(alignment <= 16 ? plm_stack_alloc(task_, bytes)
                                                       : plm_stack_alloc_aligned(task_, bytes, alignment));
        if (newer_) newest()->note_user(depth_);
        return frame;
    }

    void do_deallocate(void *, std::size_t, std::size_t) override {}

    bool do_is_equal(const memory_resource &other) const noexcept override { return this == &other; }

    stack_resource *newest() const { return static_cast<stack_resource *>(PLM_INLINE_(task_)->newest_resource); }
    void set_newest(stack_resource *resource) { PLM_INLINE_(task_)->newest_resource = resource; }
    void note_user(std::size_t depth) { oldest_user_ = depth < oldest_user_ ? depth : oldest_user_; }

    plm_task *task_;
    plm_mark mark_;
    // The task's resources form a list, along which the depths rise.
    stack_resource *older_, *newer_ = nullptr;
    std::size_t depth_;
    // The least depth of a resource that has allocated above this one's mark. Only the newest is
    // told, and passes it on as it ends.
    std::size_t oldest_user_ = SIZE_MAX;
};

} // namespace per_task

// An area that has been initialised. Containers hold pointers, so they are valid only at its
// present address and in this process; area_allocator's are valid at any.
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
