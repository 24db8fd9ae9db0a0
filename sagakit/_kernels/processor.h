// The instruction sets that the processor has, and whose registers the system saves.
//
// __builtin_cpu_supports needs a runtime library that not every linker brings.
#pragma once
#include "simd.h"

#if defined(SAGAKIT_X86) && !defined(_MSC_VER)
#include <cpuid.h>
#endif

namespace processor {

#ifdef SAGAKIT_X86
// Given bits of leaf 1's ecx, of leaf 7's ebx and of the saved state, whether all are set.
static bool has(uint32_t basic, uint32_t extended, uint32_t state) {
    uint32_t top[4], first[4], seventh[4], saved;
#ifdef _MSC_VER
    __cpuidex((int*)top, 0, 0), __cpuidex((int*)first, 1, 0), __cpuidex((int*)seventh, 7, 0);
#else
    __cpuid_count(0, 0, top[0], top[1], top[2], top[3]);
    __cpuid_count(1, 0, first[0], first[1], first[2], first[3]);
    __cpuid_count(7, 0, seventh[0], seventh[1], seventh[2], seventh[3]);
#endif
    basic |= 1u << 27;  // without it, asking for the saved state is a fault
    if (top[0] < 7 || (first[2] & basic) != basic || (seventh[1] & extended) != extended) return false;
#ifdef _MSC_VER
    saved = (uint32_t)_xgetbv(0);
#else
    __asm__ volatile("xgetbv" : "=a"(saved) : "c"(0) : "edx");
#endif
    return (saved & state) == state;
}
#else
static bool has(uint32_t, uint32_t, uint32_t) { return false; }
#endif

// Asked once, on loading: in a virtual machine the question takes microseconds.
static const bool HAS_AVX2 = has(1u << 12 | 1u << 28, 1u << 5, 0x6);  // with FMA
static const bool HAS_AVX512 = has(0, 1u << 16, 0xe6);

}  // namespace processor
