// The scope guard of a transaction.
#include "moving.h"

#include <stdexcept>
#include <thread>

using plimem::transaction;

struct node {
    plimem::offset_ptr<node> next;
    int item;
};

struct stack {
    plm_latch latch;
    plimem::offset_ptr<node> top;
    int counts[100];
};

struct scene {
    moving_area memory;
    void *area = memory.get();
    stack &jobs = *static_cast<stack *>(plm_area_named(area, "jobs", sizeof(stack), nullptr));

    void push(transaction &txn, int item) { txn.save(jobs.top) = txn.alloc<node>(jobs.top, item); }

    void push(int item) {
        transaction txn(area, jobs.latch);
        push(txn, item);
        txn.commit();
    }

    // Pops the one node, pushes two, and changes the counts.
    void change_everything(transaction &txn) {
        txn.free(jobs.top.get());
        txn.save(jobs.top) = jobs.top->next;
        push(txn, 2), push(txn, 3);
        txn.save(jobs.counts)[0] = 1;
        txn.save(jobs.counts + 98, 2)[1] = 1;
    }

    void check_unchanged() {
        transaction txn(area, jobs.latch);
        CHECK(jobs.top->item == 1 && !jobs.top->next && jobs.counts[0] == 0 && jobs.counts[99] == 0);
        CHECK_EQ(plm_area_count(area), 2);
    }
};

template <class Exception, class Body> static Exception thrown_by(Body body) {
    try {
        body();
    } catch (const Exception &exception) {
        return exception;
    }
    check_failed(__FILE__, __LINE__, "nothing was thrown");
}

static void only_a_commit_keeps_changes() {
    scene s;
    s.push(1);
    {
        transaction txn(s.area, s.jobs.latch);
        s.change_everything(txn);
    }
    s.check_unchanged();

    thrown_by<std::bad_alloc>([&] {
        transaction txn(s.area, s.jobs.latch);
        s.change_everything(txn);
        txn.alloc_array<char>(s.memory.bytes);
    });
    s.check_unchanged();

    transaction aborted(s.area, s.jobs.latch);
    s.change_everything(aborted);
    aborted.abort();
    s.check_unchanged();

    CHECK(fflush(nullptr) == 0);
    if (fork() == 0) {
        transaction txn(s.area, s.jobs.latch);
        s.change_everything(txn);
        raise(SIGKILL);
    }
    CHECK(wait(nullptr) > 0 && s.jobs.top->item == 3);
    s.check_unchanged();

    {
        transaction txn(s.area, s.jobs.latch);
        s.change_everything(txn);
        txn.commit();
    }
    CHECK(s.jobs.top->item == 3 && s.jobs.top->next->item == 2 && s.jobs.counts[99] == 1);
    CHECK_EQ(plm_area_count(s.area), 3);
}

static void misuse_throws_and_leaves_it_open() {
    scene s;
    auto status_of = [](auto body) { return thrown_by<plimem::error>(body).status(); };
    transaction txn(s.area, s.jobs.latch);
    s.push(txn, 1);
    int outside = 0;
    CHECK_EQ(status_of([&] { txn.save(outside); }), PLM_TXN_BAD_SAVE);
    CHECK_EQ(status_of([&] { txn.save(s.jobs.counts, SIZE_MAX / 4 + 2); }), PLM_TXN_BAD_SAVE);
    CHECK_EQ(status_of([&] { txn.alloc_array<int>(SIZE_MAX / 4 + 2); }), PLM_SIZE_OVERFLOW);
    CHECK_EQ(status_of([&] { transaction again(s.area, s.jobs.latch); }), PLM_LATCH_HELD);
    txn.commit();
    plimem::error late = thrown_by<plimem::error>([&] { txn.commit(); });
    CHECK(late.status() == PLM_TXN_ENDED && strcmp(late.what(), plm_status_message(PLM_TXN_ENDED)) == 0);
    s.check_unchanged();
}

static void new_objects_are_initialised_or_freed() {
    struct refusing {
        refusing() { throw std::runtime_error("refused"); }
    };
    scene s;
    plm_area_free(s.area, memset(plm_area_alloc(s.area, 40), 0xFF, 40));
    transaction txn(s.area, s.jobs.latch);
    int *numbers = txn.alloc_array<int>(10);
    for (int i = 0; i < 10; i++) CHECK_EQ(numbers[i], 0);
    thrown_by<std::runtime_error>([&] { txn.alloc<refusing>(); });
    txn.commit();
    CHECK_EQ(plm_area_count(s.area), 2);
}

static void a_wait_ends_at_a_commit_or_in_time() {
    using namespace std::chrono;
    scene s;
    transaction txn(s.area, s.jobs.latch);
    auto began = steady_clock::now();
    txn.wait_for(-1ms);
    txn.wait_for(20ms);
    CHECK(steady_clock::now() - began >= 20ms);
    std::thread producer([&] { s.push(7); });
    while (!s.jobs.top) txn.wait();
    CHECK_EQ(s.jobs.top->item, 7);
    txn.commit();
    producer.join();
}

int main() {
    only_a_commit_keeps_changes();
    misuse_throws_and_leaves_it_open();
    new_objects_are_initialised_or_freed();
    a_wait_ends_at_a_commit_or_in_time();
}
