// What the processor and the compiler offer.
#pragma once
#include "simd.h"

#ifdef _OPENMP
#include <omp.h>
#define SAGAKIT_HAS_OPENMP 1
#else
#define SAGAKIT_HAS_OPENMP 0
#define omp_get_max_threads() 1
#endif

static inline bool processor_has_avx2() {
#if defined(SAGAKIT_X86) && defined(_MSC_VER)
    int basic[4], extended[4];
    __cpuid(basic, 1);
    __cpuidex(extended, 7, 0);
    const bool fma = basic[2] & (1 << 12), xsave = basic[2] & (1 << 27), avx2 = extended[1] & (1 << 5);
    return fma && avx2 && xsave && (_xgetbv(0) & 6) == 6;
#elif defined(SAGAKIT_X86)
    return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
#else
    return false;
#endif
}
