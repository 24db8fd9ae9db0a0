// Threads, locks and clocks, straight from the system.
//
// The C++ library's own would tie a build to a library as new as the builder's: to a symbol of
// libstdc++ 12, which many conda environments lack, or to a layout that an older msvcp140.dll
// crashes on.
#pragma once

#include <stdint.h>

#ifdef _WIN32
#ifndef NOMINMAX
#define NOMINMAX
#endif
#define WIN32_LEAN_AND_MEAN
#include <process.h>
#include <windows.h>
#else
#include <pthread.h>
#include <sched.h>
#include <time.h>
#include <unistd.h>
#endif

namespace system_threads {

#ifdef _WIN32

struct Mutex {
    SRWLOCK own = SRWLOCK_INIT;
    void lock() { AcquireSRWLockExclusive(&own); }
    void unlock() { ReleaseSRWLockExclusive(&own); }
};

struct Condition {
    CONDITION_VARIABLE own = CONDITION_VARIABLE_INIT;
    void wait(Mutex& held) { SleepConditionVariableSRW(&own, &held.own, INFINITE, 0); }
    void wake_one() { WakeConditionVariable(&own); }
    void wake_all() { WakeAllConditionVariable(&own); }
};

template <void (*run)(void*)>
bool start_detached(void* argument) {
    struct Entry {
        static unsigned __stdcall call(void* given) { return run(given), 0; }
    };
    const uintptr_t handle = _beginthreadex(nullptr, 0, Entry::call, argument, 0, nullptr);
    if (handle) CloseHandle((HANDLE)handle);
    return handle != 0;
}

inline double seconds() {
    LARGE_INTEGER count, frequency;
    QueryPerformanceCounter(&count);
    QueryPerformanceFrequency(&frequency);
    return (double)count.QuadPart / (double)frequency.QuadPart;
}

inline int64_t process_id() { return GetCurrentProcessId(); }
inline void give_way() { SwitchToThread(); }
inline void sleep_briefly() { Sleep(1); }

#else

struct Mutex {
    pthread_mutex_t own = PTHREAD_MUTEX_INITIALIZER;
    void lock() { pthread_mutex_lock(&own); }
    void unlock() { pthread_mutex_unlock(&own); }
    ~Mutex() { pthread_mutex_destroy(&own); }
};

struct Condition {
    pthread_cond_t own = PTHREAD_COND_INITIALIZER;
    void wait(Mutex& held) { pthread_cond_wait(&own, &held.own); }
    void wake_one() { pthread_cond_signal(&own); }
    void wake_all() { pthread_cond_broadcast(&own); }
    ~Condition() { pthread_cond_destroy(&own); }
};

template <void (*run)(void*)>
bool start_detached(void* argument) {
    struct Entry {
        static void* call(void* given) { return run(given), nullptr; }
    };
    // Some systems give a new thread far less stack than Linux does, and BLAS may need it.
    pthread_attr_t options;
    pthread_t thread;
    if (pthread_attr_init(&options)) return false;
    pthread_attr_setstacksize(&options, 8 << 20);
    pthread_attr_setdetachstate(&options, PTHREAD_CREATE_DETACHED);
    const int error = pthread_create(&thread, &options, Entry::call, argument);
    pthread_attr_destroy(&options);
    return !error;
}

inline double seconds() {
    timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec + 1e-9 * now.tv_nsec;
}

inline int64_t process_id() { return getpid(); }
inline void give_way() { sched_yield(); }
inline void sleep_briefly() { usleep(200); }

#endif

struct Holding {
    Mutex& mutex;
    explicit Holding(Mutex& mutex) : mutex(mutex) { mutex.lock(); }
    ~Holding() { mutex.unlock(); }
};

}  // namespace system_threads
