// What a thread that the package starts must set for itself: its BLAS limit and its cores.
// Python fills in these variables once, on import.
#pragma once

#include <stddef.h>

#ifdef __linux__
#include <sched.h>
#include <unistd.h>
#endif

namespace thread_setup {

// There is one for each library in the process. std::vector would need a recent libstdc++.
template <typename Function>
struct Functions {
    Function all[64];
    int count = 0;
    void add(size_t address) {
        if (count < 64) all[count++] = (Function)address;
    }
    Function* begin() { return all; }
    Function* end() { return all + count; }
};

// Each sets the calling thread's limit, in a BLAS that keeps one for each thread.
static Functions<void (*)(int)> blas_setters;
// Each makes an OpenMP runtime bind the calling thread now, and not in its first call to BLAS.
static Functions<int (*)()> binders;

#ifdef __linux__
// Under OMP_PROC_BIND and its like: the main thread's place, and the cores of all places.
static cpu_set_t home, places;

inline void add_core(int core, bool is_home) {
    if (core >= CPU_SETSIZE) return;
    CPU_SET(core, &places);
    if (is_home) CPU_SET(core, &home);
}

// OpenMP's binding leaves the other places free to use. Any other affinity is a real restriction.
inline bool usable_cores(cpu_set_t& cores) {
    if (sched_getaffinity(0, sizeof cores, &cores)) return false;
    if (!CPU_COUNT(&home)) return true;
    cpu_set_t of_main;
    if (sched_getaffinity(getpid(), sizeof of_main, &of_main)) return true;
    if (CPU_EQUAL(&of_main, &home) || CPU_EQUAL(&cores, &home)) cores = places;
    return true;
}

inline int count_cores() {
    cpu_set_t cores;
    return usable_cores(cores) ? CPU_COUNT(&cores) : 0;
}

inline void unbind() {
    cpu_set_t cores;
    if (!CPU_COUNT(&home) || !usable_cores(cores)) return;
    for (auto bind : binders) bind();
    sched_setaffinity(0, sizeof cores, &cores);
}
#else
inline void add_core(int, bool) {}
inline int count_cores() { return 0; }
inline void unbind() {}
#endif

inline void add_blas_setter(size_t address) { blas_setters.add(address); }
inline void add_binder(size_t address) { binders.add(address); }

inline void prepare() {
    unbind();
    for (auto set_limit : blas_setters) set_limit(1);
}

}  // namespace thread_setup
