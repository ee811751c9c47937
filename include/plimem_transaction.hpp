// A scope guard for a transaction in an area. It needs C++17.
//
// A failure raises its condition, as in C. If no on-unit mends it, the call throws std::bad_alloc for
// a full area and plimem::error for anything else. An on-unit must not throw.
#ifndef PLIMEM_TRANSACTION_HPP
#define PLIMEM_TRANSACTION_HPP

#include <plimem.h>

#include <chrono>
#include <cstddef>
#include <exception>
#include <new>
#include <type_traits>
#include <utility>

namespace plimem {

class error : public std::exception {
public:
    explicit error(plm_status status) noexcept : status_(status) {}
    plm_status status() const noexcept { return status_; }
    const char *what() const noexcept override { return plm_status_message(status_); }

private:
    plm_status status_;
};

// Holds a latch, and aborts at the end of its scope unless it has committed. It cannot be moved.
//
// Undoing restores bytes and runs no code, so it takes only types that need no destructor.
class transaction {
public:
    transaction(void *area, plm_latch &latch) { check(plm_txn_begin(&txn_, area, &latch)); }
    transaction(const transaction &) = delete;
    transaction &operator=(const transaction &) = delete;

    ~transaction() {
        if (is_open_) plm_txn_abort(&txn_);
    }

    // Saves an object, and gives it back to be changed: `txn.save(account.balance) += 5`.
    template <class T> T &save(T &object) { return *save(&object, 1); }

    template <class T> T *save(T *first, std::size_t count) {
        static_assert(std::is_trivially_destructible_v<T>, "saving it would not save what it owns");
        check(plm_txn_save(&txn_, first, bytes_of<T>(count)));
        return first;
    }

    // Makes `T{arguments...}` in a new block, which needs no saving.
    template <class T, class... Arguments> T *alloc(Arguments &&...arguments) {
        return make<T>(1, [&](void *block) { return ::new (block) T{std::forward<Arguments>(arguments)...}; });
    }

    // Makes `count` value-initialised objects in a new block.
    template <class T> T *alloc_array(std::size_t count) {
        return make<T>(count, [&](void *block) { return ::new (block) T[count](); });
    }

    // Has the commit free a block, which can be read until then. Null does nothing.
    template <class T> void free(T *block) {
        static_assert(std::is_void_v<T> || std::is_trivially_destructible_v<T>, "no destructor would run");
        check(plm_txn_free(&txn_, const_cast<std::remove_cv_t<T> *>(block)));
    }

    void commit() { end(plm_txn_commit(&txn_)); }
    void abort() { end(plm_txn_abort(&txn_)); }

    // Commits, sleeps until another commit on the latch changes something or the time is up, and
    // begins again. Test in a loop what you wait for.
    void wait() { check(plm_txn_wait(&txn_, UINT64_MAX)); }
    void wait_for(std::chrono::milliseconds time) {
        check(plm_txn_wait(&txn_, time.count() < 0 ? 0 : static_cast<uint64_t>(time.count())));
    }

    // For the C calls, but not for those that end it.
    plm_txn *get() noexcept { return &txn_; }

private:
    [[noreturn]] static void fail(plm_status status) {
        if (status == PLM_AREA_FULL) throw std::bad_alloc();
        throw error(status);
    }

    static void check(plm_status status) {
        if (status != PLM_OK) fail(status);
    }

    // The library refuses the size that stands for an overflow.
    template <class T> static std::size_t bytes_of(std::size_t count) {
        return count > SIZE_MAX / sizeof(T) ? SIZE_MAX : count * sizeof(T);
    }

    template <class T, class Construct> T *make(std::size_t count, Construct construct) {
        static_assert(std::is_trivially_destructible_v<T>, "an abort would not run its destructor");
        static_assert(alignof(T) <= 16, "a transaction's blocks are aligned to 16 bytes");
        void *block = plm_txn_alloc(&txn_, bytes_of<T>(count));
        if (!block) fail(plm_last_status());
        try {
            return construct(block);
        } catch (...) {
            plm_txn_free(&txn_, block); // The caller may yet commit.
            throw;
        }
    }

    void end(plm_status status) {
        check(status);
        is_open_ = false;
    }

    plm_txn txn_;
    bool is_open_ = true;
};

} // namespace plimem

#endif // PLIMEM_TRANSACTION_HPP
