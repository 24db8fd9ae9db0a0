// Products of float32 rows with a few classes. BLAS would spend longer on packing the rows than on
// multiplying them. Only the AVX2 build has these loops, and it has them for AVX-512 as well.
#pragma once
#include "processor.h"
#include "simd.h"

namespace few_classes {

#ifdef SAGAKIT_AVX2

namespace avx2 {
#define TARGET
typedef __m256 floats;
typedef __m256i mask;
const int WIDTH = 8, CLASSES_IN_PREDICTORS = 3, CLASSES_IN_SUMS = 5;  // what 16 registers hold

SAGAKIT_INLINE mask first_lanes(int count) {
    return _mm256_cmpgt_epi32(_mm256_set1_epi32(count), _mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7));
}
SAGAKIT_INLINE floats repeat(float x) { return _mm256_set1_ps(x); }
SAGAKIT_INLINE floats load(const float* p) { return _mm256_loadu_ps(p); }
SAGAKIT_INLINE floats load(const float* p, mask some) { return _mm256_maskload_ps(p, some); }
SAGAKIT_INLINE void store(float* p, floats a) { _mm256_storeu_ps(p, a); }
SAGAKIT_INLINE void store(float* p, floats a, mask some) { _mm256_maskstore_ps(p, some, a); }
SAGAKIT_INLINE floats multiply_add(floats a, floats b, floats c) { return _mm256_fmadd_ps(a, b, c); }
SAGAKIT_INLINE __m256 fold_to_eight(floats a) { return a; }
#include "few_classes_loops.h"
#undef TARGET
}  // namespace avx2

#if defined(__GNUC__)
namespace avx512 {
#define TARGET __attribute__((target("avx512f")))
typedef __m512 floats;
typedef __mmask16 mask;
const int WIDTH = 16, CLASSES_IN_PREDICTORS = 5, CLASSES_IN_SUMS = 10;  // what 32 registers hold

TARGET SAGAKIT_INLINE mask first_lanes(int count) { return static_cast<mask>((1u << count) - 1); }
TARGET SAGAKIT_INLINE floats repeat(float x) { return _mm512_set1_ps(x); }
TARGET SAGAKIT_INLINE floats load(const float* p) { return _mm512_loadu_ps(p); }
TARGET SAGAKIT_INLINE floats load(const float* p, mask some) { return _mm512_maskz_loadu_ps(some, p); }
TARGET SAGAKIT_INLINE void store(float* p, floats a) { _mm512_storeu_ps(p, a); }
TARGET SAGAKIT_INLINE void store(float* p, floats a, mask some) { _mm512_mask_storeu_ps(p, some, a); }
TARGET SAGAKIT_INLINE floats multiply_add(floats a, floats b, floats c) { return _mm512_fmadd_ps(a, b, c); }
TARGET SAGAKIT_INLINE __m256 fold_to_eight(floats a) {
    __m256 halves[2];
    memcpy(halves, &a, sizeof a);
    return _mm256_add_ps(halves[0], halves[1]);
}
#include "few_classes_loops.h"
#undef TARGET
}  // namespace avx512

// Short rows would be mostly tail.
static bool suits_avx512(int64_t d) { return d >= 48 && processor::HAS_AVX512; }
#else
namespace avx512 = avx2;
static bool suits_avx512(int64_t) { return false; }
#endif

// The wider loops stay ahead for as long as the coefficients fit the second cache.
static bool beat_blas(int64_t k, int64_t d) { return k <= 32 || (suits_avx512(d) && k * d <= 1 << 17); }

template <typename... Rest>
static void predictors(const float* x, int64_t stride, int64_t count, int64_t d, Rest... rest) {
    (suits_avx512(d) ? avx512::predictors : avx2::predictors)(x, stride, count, d, rest...);
}

template <typename... Rest>
static void add_rows(const float* x, int64_t stride, int64_t count, int64_t d, Rest... rest) {
    (suits_avx512(d) ? avx512::add_rows : avx2::add_rows)(x, stride, count, d, rest...);
}

#else

static bool beat_blas(int64_t, int64_t) { return false; }
template <typename... Arguments> static void predictors(Arguments...) {}
template <typename... Arguments> static void add_rows(Arguments...) {}

#endif

}  // namespace few_classes
