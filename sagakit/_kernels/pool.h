// Helper threads that the caller never has to wait for, unless one is in the middle of a part.
//
// OpenMP's barrier waits for every thread of a team, also for one that another process has pushed
// off its core. Here any thread takes the next part, the caller included.
#pragma once

#include <atomic>

#ifdef __linux__
#include <sys/syscall.h>
#endif

#include "system_threads.h"
#include "thread_setup.h"

// threadpoolctl knows this module by it.
#ifdef _WIN32
extern "C" __declspec(dllexport) void sagakit_thread_pool() {}
#else
extern "C" __attribute__((visibility("default"))) void sagakit_thread_pool() {}
#endif

namespace pool {

using namespace system_threads;

typedef void (*Part)(void* context, int number);

// Threads poll for so many seconds before they sleep: about the Python between two sweeps.
const double PATIENCE = 300e-6;

template <typename Test>
bool poll(Test is_met, bool gives_way) {
    const double end = seconds() + PATIENCE;
    while (!is_met()) {
        if (seconds() > end) return false;
        if (gives_way) give_way();
    }
    return true;
}

// Linux may wake a helper on its caller's core, above all in a virtual machine, and leave the two
// to take turns there for a whole fit. So a sleeper is barred from that core until it is awake.
struct Sleeper {
    Sleeper* next = nullptr;
#ifdef __linux__
    const pid_t thread = thread_id();
    pid_t caller = 0;
    int barred = -1;
    cpu_set_t others;

    static pid_t thread_id() { return syscall(SYS_gettid); }
    void bar_from_this_core() {
        const int core = sched_getcpu();
        if (core == barred || core >= CPU_SETSIZE) return;
        lift_bar();
        if (core < 0 || sched_getaffinity(thread, sizeof others, &others)) return;
        if (!CPU_ISSET(core, &others) || CPU_COUNT(&others) == 1) return;
        CPU_CLR(core, &others);
        if (!sched_setaffinity(thread, sizeof others, &others)) barred = core, caller = thread_id();
    }
    // A job scheduler may have pinned the process meanwhile. If it chose just the other cores,
    // only the caller's affinity shows that.
    void lift_bar() {
        const int core = barred;
        barred = -1;
        cpu_set_t now;
        if (core < 0) return;
        if (sched_getaffinity(caller, sizeof now, &now) || !CPU_ISSET(core, &now)) return;
        if (sched_getaffinity(thread, sizeof now, &now) || !CPU_EQUAL(&now, &others)) return;
        CPU_SET(core, &now);
        sched_setaffinity(thread, sizeof now, &now);
    }
    ~Sleeper() { lift_bar(); }
#else
    void bar_from_this_core() {}
#endif
};

struct Board {
    Mutex lock;
    Condition posted, finished;
    std::atomic<int> unclaimed{0}, unfinished{0}, n_users{1};
    std::atomic<bool> is_closed{false};
    Part part = nullptr;
    void* context = nullptr;
    Sleeper* sleepers = nullptr;

    void take_parts() {
        for (int left = unclaimed; left > 0; left = unclaimed) {
            if (!unclaimed.compare_exchange_weak(left, left - 1)) continue;
            part(context, left - 1);
            if (--unfinished == 0) {
                Holding held(lock);
                finished.wake_one();
            }
        }
    }

    void sleep() {
        Sleeper self;
        Holding held(lock);
        self.next = sleepers, sleepers = &self;
        while (unclaimed == 0 && !is_closed) posted.wait(lock);
        Sleeper** link = &sleepers;
        while (*link != &self) link = &(*link)->next;
        *link = self.next;
    }

    void leave() {
        if (--n_users == 0) delete this;
    }
};

inline void help(void* given) {
    Board* board = (Board*)given;
    thread_setup::prepare();
    while (!board->is_closed) {
        board->take_parts();
        if (!poll([&] { return board->unclaimed > 0; }, true)) board->sleep();
    }
    board->leave();
}

// Each calling thread has its own helpers, which end when it does.
class Team {
    Board* board = nullptr;  // a forked child must not touch its parent's
    int64_t process = 0;
    int n_helpers = 0;

    bool add_helper() {
        board->n_users++;
        if (start_detached<help>(board)) return true;
        board->n_users--;
        return false;
    }

public:
    ~Team() {
        if (!board || process != process_id()) return;
        board->is_closed = true;
#ifndef _WIN32  // there, an exiting process has killed the helpers, whatever locks they held
        { Holding after_any_helpers_test(board->lock); }
#endif
        board->posted.wake_all();
        board->leave();
    }

    void run(Part part, void* context, int n_parts) {
        if (!board || process != process_id()) {
            board = new Board;
            process = process_id(), n_helpers = 0;
        }
        // With no thread to be had, the caller does every part.
        while (n_helpers < n_parts - 1 && add_helper()) n_helpers++;
        Board& own = *board;
        {
            Holding held(own.lock);
            for (Sleeper* one = own.sleepers; one; one = one->next) one->bar_from_this_core();
            own.part = part, own.context = context;
            own.unfinished = n_parts;
            own.unclaimed = n_parts;
        }
        for (int helper = 1; helper < n_parts; helper++) own.posted.wake_one();
        own.take_parts();
        if (poll([&] { return own.unfinished == 0; }, false)) return;
        Holding held(own.lock);
        while (own.unfinished > 0) own.finished.wait(own.lock);
    }
};

inline void run(Part part, void* context, int n_parts) {
    static thread_local Team team;
    if (n_parts == 1) part(context, 0);
    else team.run(part, context, n_parts);
}

}  // namespace pool
