// A semaphore on the kernels' calls to BLAS, which concurrent fits share.
// It holds no lock, so that a forked child can simply open it afresh.
#pragma once

#include <atomic>
#include <climits>

#include "system_threads.h"

namespace blas_gate {

static std::atomic<int> vacancies{INT_MAX};

inline void open(int n_callers) { vacancies = n_callers; }

inline void enter() {
    for (;;) {
        int left = vacancies;
        if (left == 0) system_threads::sleep_briefly();
        else if (vacancies.compare_exchange_weak(left, left - 1)) return;
    }
}

inline void leave() { vacancies++; }

}  // namespace blas_gate
