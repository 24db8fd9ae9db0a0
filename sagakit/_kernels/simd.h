// Four doubles at a time: AVX2 and FMA in the tuned build, plain loops in the portable one.
// Arithmetic operators let the Cython loops read like formulas.
#pragma once
#include <cmath>
#include <cstdint>
#include <cstring>

#if defined(__x86_64__) || defined(_M_X64)
#define SAGAKIT_X86 1
#include <immintrin.h>
#if defined(_MSC_VER)
#include <intrin.h>
#endif
#endif

#if defined(_MSC_VER)
#define SAGAKIT_INLINE __forceinline
#else
#define SAGAKIT_INLINE inline __attribute__((always_inline))
#endif

// Internal linkage keeps the two builds' definitions apart within one process.
namespace {

#ifdef SAGAKIT_AVX2

struct vec {
    __m256d v;
    vec() = default;
    SAGAKIT_INLINE vec(double x) : v(_mm256_set1_pd(x)) {}
    SAGAKIT_INLINE vec(__m256d x) : v(x) {}
};
SAGAKIT_INLINE vec vload(const double* p) { return _mm256_loadu_pd(p); }
SAGAKIT_INLINE vec vwiden(const float* p) { return _mm256_cvtps_pd(_mm_loadu_ps(p)); }
SAGAKIT_INLINE void vstore(double* p, vec a) { _mm256_storeu_pd(p, a.v); }
SAGAKIT_INLINE vec vset(double a, double b, double c, double d) { return _mm256_setr_pd(a, b, c, d); }
SAGAKIT_INLINE double vfirst(vec a) { return _mm256_cvtsd_f64(a.v); }
SAGAKIT_INLINE vec operator+(vec a, vec b) { return _mm256_add_pd(a.v, b.v); }
SAGAKIT_INLINE vec operator-(vec a, vec b) { return _mm256_sub_pd(a.v, b.v); }
SAGAKIT_INLINE vec operator*(vec a, vec b) { return _mm256_mul_pd(a.v, b.v); }
SAGAKIT_INLINE vec operator/(vec a, vec b) { return _mm256_div_pd(a.v, b.v); }
SAGAKIT_INLINE vec vfma(vec a, vec b, vec c) { return _mm256_fmadd_pd(a.v, b.v, c.v); }
SAGAKIT_INLINE vec vmin(vec a, vec b) { return _mm256_min_pd(a.v, b.v); }
SAGAKIT_INLINE vec vmax(vec a, vec b) { return _mm256_max_pd(a.v, b.v); }
SAGAKIT_INLINE vec vabs(vec a) { return _mm256_andnot_pd(_mm256_set1_pd(-0.0), a.v); }
SAGAKIT_INLINE vec vif_less(vec a, vec b, vec yes, vec no) {
    return _mm256_blendv_pd(no.v, yes.v, _mm256_cmp_pd(a.v, b.v, _CMP_LT_OQ));
}
SAGAKIT_INLINE bool vany_less(vec a, vec b) {
    return _mm256_movemask_pd(_mm256_cmp_pd(a.v, b.v, _CMP_LT_OQ));
}
SAGAKIT_INLINE double vsum(vec a) {
    __m128d half = _mm_add_pd(_mm256_castpd256_pd128(a.v), _mm256_extractf128_pd(a.v, 1));
    return _mm_cvtsd_f64(_mm_add_sd(half, _mm_unpackhi_pd(half, half)));
}
SAGAKIT_INLINE void vtranspose(vec* a, vec* b, vec* c, vec* d) {
    __m256d ab0 = _mm256_unpacklo_pd(a->v, b->v), ab1 = _mm256_unpackhi_pd(a->v, b->v);
    __m256d cd0 = _mm256_unpacklo_pd(c->v, d->v), cd1 = _mm256_unpackhi_pd(c->v, d->v);
    *a = _mm256_permute2f128_pd(ab0, cd0, 0x20);
    *b = _mm256_permute2f128_pd(ab1, cd1, 0x20);
    *c = _mm256_permute2f128_pd(ab0, cd0, 0x31);
    *d = _mm256_permute2f128_pd(ab1, cd1, 0x31);
}
SAGAKIT_INLINE void vload_pairs(double* const* p, int offset, vec* first, vec* second) {
    __m256d even = _mm256_insertf128_pd(
        _mm256_castpd128_pd256(_mm_loadu_pd(p[0] + offset)), _mm_loadu_pd(p[2] + offset), 1);
    __m256d odd = _mm256_insertf128_pd(
        _mm256_castpd128_pd256(_mm_loadu_pd(p[1] + offset)), _mm_loadu_pd(p[3] + offset), 1);
    *first = _mm256_unpacklo_pd(even, odd);
    *second = _mm256_unpackhi_pd(even, odd);
}
SAGAKIT_INLINE void vstore_pairs(double* const* p, int offset, vec first, vec second) {
    __m256d even = _mm256_unpacklo_pd(first.v, second.v), odd = _mm256_unpackhi_pd(first.v, second.v);
    _mm_storeu_pd(p[0] + offset, _mm256_castpd256_pd128(even));
    _mm_storeu_pd(p[1] + offset, _mm256_castpd256_pd128(odd));
    _mm_storeu_pd(p[2] + offset, _mm256_extractf128_pd(even, 1));
    _mm_storeu_pd(p[3] + offset, _mm256_extractf128_pd(odd, 1));
}
SAGAKIT_INLINE vec shift_into_exponent(vec a) {
    return _mm256_castsi256_pd(_mm256_slli_epi64(_mm256_castpd_si256(a.v), 52));
}

#else

struct vec {
    double v[4];
    vec() = default;
    SAGAKIT_INLINE vec(double x) : v{x, x, x, x} {}
};
#define SAGAKIT_LANES(value) \
    vec out; \
    for (int i = 0; i < 4; i++) out.v[i] = (value); \
    return out
SAGAKIT_INLINE vec vload(const double* p) { SAGAKIT_LANES(p[i]); }
SAGAKIT_INLINE vec vwiden(const float* p) { SAGAKIT_LANES(p[i]); }
SAGAKIT_INLINE void vstore(double* p, vec a) { for (int i = 0; i < 4; i++) p[i] = a.v[i]; }
SAGAKIT_INLINE vec vset(double a, double b, double c, double d) {
    const double lanes[4] = {a, b, c, d};
    return vload(lanes);
}
SAGAKIT_INLINE double vfirst(vec a) { return a.v[0]; }
SAGAKIT_INLINE vec operator+(vec a, vec b) { SAGAKIT_LANES(a.v[i] + b.v[i]); }
SAGAKIT_INLINE vec operator-(vec a, vec b) { SAGAKIT_LANES(a.v[i] - b.v[i]); }
SAGAKIT_INLINE vec operator*(vec a, vec b) { SAGAKIT_LANES(a.v[i] * b.v[i]); }
SAGAKIT_INLINE vec operator/(vec a, vec b) { SAGAKIT_LANES(a.v[i] / b.v[i]); }
SAGAKIT_INLINE vec vfma(vec a, vec b, vec c) { return a * b + c; }
// As on x86, a NaN in the second argument comes through.
SAGAKIT_INLINE vec vmin(vec a, vec b) { SAGAKIT_LANES(a.v[i] < b.v[i] ? a.v[i] : b.v[i]); }
SAGAKIT_INLINE vec vmax(vec a, vec b) { SAGAKIT_LANES(a.v[i] > b.v[i] ? a.v[i] : b.v[i]); }
SAGAKIT_INLINE vec vabs(vec a) { SAGAKIT_LANES(std::fabs(a.v[i])); }
SAGAKIT_INLINE vec vif_less(vec a, vec b, vec yes, vec no) {
    SAGAKIT_LANES(a.v[i] < b.v[i] ? yes.v[i] : no.v[i]);
}
SAGAKIT_INLINE bool vany_less(vec a, vec b) {
    return a.v[0] < b.v[0] || a.v[1] < b.v[1] || a.v[2] < b.v[2] || a.v[3] < b.v[3];
}
SAGAKIT_INLINE double vsum(vec a) { return (a.v[0] + a.v[2]) + (a.v[1] + a.v[3]); }
SAGAKIT_INLINE void vtranspose(vec* a, vec* b, vec* c, vec* d) {
    const vec p = *a, q = *b, r = *c, s = *d;
    vec* out[4] = {a, b, c, d};
    for (int i = 0; i < 4; i++) *out[i] = vset(p.v[i], q.v[i], r.v[i], s.v[i]);
}
SAGAKIT_INLINE void vload_pairs(double* const* p, int offset, vec* first, vec* second) {
    for (int i = 0; i < 4; i++) first->v[i] = p[i][offset], second->v[i] = p[i][offset + 1];
}
SAGAKIT_INLINE void vstore_pairs(double* const* p, int offset, vec first, vec second) {
    for (int i = 0; i < 4; i++) p[i][offset] = first.v[i], p[i][offset + 1] = second.v[i];
}
SAGAKIT_INLINE vec shift_into_exponent(vec a) {
    uint64_t bits[4];
    std::memcpy(bits, a.v, sizeof bits);
    for (int i = 0; i < 4; i++) bits[i] <<= 52;
    std::memcpy(a.v, bits, sizeof bits);
    return a;
}

#endif

SAGAKIT_INLINE vec operator-(vec a) { return vec(0.0) - a; }

// exp(r) - 1 for |r| <= log(2) / 2: Taylor's series in Estrin's order, for a short dependency chain.
SAGAKIT_INLINE vec vexpm1_small(vec r) {
    vec r2 = r * r, r4 = r2 * r2;
    vec low = vfma(r2, vfma(r, 1. / 120, 1. / 24), vfma(r, 1. / 6, 1. / 2));
    vec middle = vfma(r2, vfma(r, 1. / 362880, 1. / 40320), vfma(r, 1. / 5040, 1. / 720));
    vec high = vfma(r2, vfma(r, 1. / 6227020800., 1. / 479001600), vfma(r, 1. / 39916800, 1. / 3628800));
    return vfma(r2, vfma(r4, vfma(r4, high, middle), low), r);
}
// exp(x) = power * (1 + rest), with power a power of two. x is clipped to +-708.
SAGAKIT_INLINE vec split_exp(vec x, vec* power) {
    const double rounder = 6755399441055744.0 + 1023;  // leaves the biased exponent in the low bits
    x = vmin(708.0, vmax(-708.0, x));
    vec shifted = vfma(x, 1.4426950408889634, rounder), exponent = shifted - rounder;
    *power = shift_into_exponent(shifted);
    return vexpm1_small(vfma(exponent, -1.9082149292705877e-10, vfma(exponent, -0.6931471803691238, x)));
}
SAGAKIT_INLINE vec vexp(vec x) {
    vec power, rest = split_exp(x, &power);
    return vfma(power, rest, power);
}
SAGAKIT_INLINE vec vexpm1(vec x) {
    vec power, rest = split_exp(x, &power);
    return vfma(power, rest, power - 1.0);
}
// log(1 + x) for x in [0, 1], as 2 atanh(x / (2 + x)).
SAGAKIT_INLINE vec vlog1p_unit(vec x) {
    vec s = x / (x + 2.0), s2 = s * s, s4 = s2 * s2, series = 0.0;
    for (int odd = 29; odd > 0; odd -= 4) series = vfma(series, s4, vfma(s2, 2. / (odd + 2), 2. / odd));
    return s * series;
}
SAGAKIT_INLINE vec vlog(vec x) {
    double lanes[4];
    vstore(lanes, x);
    return vset(std::log(lanes[0]), std::log(lanes[1]), std::log(lanes[2]), std::log(lanes[3]));
}

SAGAKIT_INLINE void prefetch(const void* address) {
#if defined(__GNUC__)
    __builtin_prefetch(address);
    __asm__ __volatile__("");  // or GCC drops a function that only prefetches, as having no effect
#elif defined(SAGAKIT_X86)
    _mm_prefetch(static_cast<const char*>(address), _MM_HINT_T0);
#endif
}

}  // namespace
