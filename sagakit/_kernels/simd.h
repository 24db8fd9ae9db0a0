// Four doubles at a time: AVX2 and FMA in the tuned build. The portable one uses pairs, which GCC
// and clang turn into SSE2 or NEON.
// Arithmetic operators let the Cython loops read like formulas.
#pragma once
#include <math.h>
#include <stdint.h>
#include <string.h>

#if defined(__x86_64__) || defined(_M_X64)
#define SAGAKIT_X86 1
#if defined(_MSC_VER)
#include <intrin.h>
#elif defined(SAGAKIT_AVX2)
#include <immintrin.h>
#endif
#endif

#if defined(_MSC_VER)
#define SAGAKIT_INLINE __forceinline
#else
#define SAGAKIT_INLINE inline __attribute__((always_inline))
#endif

#if defined(__GNUC__)
#define SAGAKIT_UNROLL _Pragma("GCC unroll 8")
#else
#define SAGAKIT_UNROLL
#endif

// Every function is inlined, so the two builds' definitions never meet within one process.

#if defined(__GNUC__)
typedef double duo __attribute__((vector_size(16)));
SAGAKIT_INLINE duo duo_if_less(duo a, duo b, duo yes, duo no) { return a < b ? yes : no; }
#else
struct duo {
    double v[2];
    double operator[](int i) const { return v[i]; }
};
SAGAKIT_INLINE duo operator+(duo a, duo b) { return {a[0] + b[0], a[1] + b[1]}; }
SAGAKIT_INLINE duo operator-(duo a, duo b) { return {a[0] - b[0], a[1] - b[1]}; }
SAGAKIT_INLINE duo operator*(duo a, duo b) { return {a[0] * b[0], a[1] * b[1]}; }
SAGAKIT_INLINE duo operator/(duo a, duo b) { return {a[0] / b[0], a[1] / b[1]}; }
SAGAKIT_INLINE duo duo_if_less(duo a, duo b, duo yes, duo no) {
    return {a[0] < b[0] ? yes[0] : no[0], a[1] < b[1] ? yes[1] : no[1]};
}
#endif
SAGAKIT_INLINE duo duo_load(const double* p) { duo a; memcpy(&a, p, 16); return a; }
SAGAKIT_INLINE void duo_store(double* p, duo a) { memcpy(p, &a, 16); }
SAGAKIT_INLINE duo duo_set(double a, double b) { return duo{a, b}; }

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
SAGAKIT_INLINE vec vfloor(vec a) { return _mm256_floor_pd(a.v); }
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
SAGAKIT_INLINE vec shift_from_exponent(vec a) {
    const __m256i bits = _mm256_srli_epi64(_mm256_castpd_si256(a.v), 52);
    return _mm256_or_pd(_mm256_castsi256_pd(bits), _mm256_set1_pd(4503599627370496.0));
}

#else

struct vec {
    duo low, high;
    vec() = default;
    SAGAKIT_INLINE vec(double x) : low{x, x}, high{x, x} {}
    SAGAKIT_INLINE vec(duo a, duo b) : low(a), high(b) {}
};
SAGAKIT_INLINE vec vset(double a, double b, double c, double d) { return {duo{a, b}, duo{c, d}}; }
SAGAKIT_INLINE vec vload(const double* p) { return {duo_load(p), duo_load(p + 2)}; }
SAGAKIT_INLINE vec vwiden(const float* p) { return vset(p[0], p[1], p[2], p[3]); }
SAGAKIT_INLINE void vstore(double* p, vec a) { duo_store(p, a.low), duo_store(p + 2, a.high); }
SAGAKIT_INLINE double vfirst(vec a) { return a.low[0]; }
SAGAKIT_INLINE vec operator+(vec a, vec b) { return {a.low + b.low, a.high + b.high}; }
SAGAKIT_INLINE vec operator-(vec a, vec b) { return {a.low - b.low, a.high - b.high}; }
SAGAKIT_INLINE vec operator*(vec a, vec b) { return {a.low * b.low, a.high * b.high}; }
SAGAKIT_INLINE vec operator/(vec a, vec b) { return {a.low / b.low, a.high / b.high}; }
SAGAKIT_INLINE vec vfma(vec a, vec b, vec c) { return a * b + c; }
SAGAKIT_INLINE vec vif_less(vec a, vec b, vec yes, vec no) {
    return {duo_if_less(a.low, b.low, yes.low, no.low), duo_if_less(a.high, b.high, yes.high, no.high)};
}
// As on x86, a NaN in the second argument comes through.
SAGAKIT_INLINE vec vmin(vec a, vec b) { return vif_less(a, b, a, b); }
SAGAKIT_INLINE vec vmax(vec a, vec b) { return vif_less(b, a, a, b); }
SAGAKIT_INLINE vec vabs(vec a) { return vmax(vec(0.0) - a, a); }
SAGAKIT_INLINE vec vfloor(vec a) {
    return vset(floor(a.low[0]), floor(a.low[1]), floor(a.high[0]), floor(a.high[1]));
}
SAGAKIT_INLINE double vsum(vec a) { duo half = a.low + a.high; return half[0] + half[1]; }
SAGAKIT_INLINE bool vany_less(vec a, vec b) { return vsum(vif_less(a, b, 1.0, 0.0)) > 0; }
SAGAKIT_INLINE void vtranspose(vec* a, vec* b, vec* c, vec* d) {
    const vec p = *a, q = *b, r = *c, s = *d;
    *a = vset(p.low[0], q.low[0], r.low[0], s.low[0]);
    *b = vset(p.low[1], q.low[1], r.low[1], s.low[1]);
    *c = vset(p.high[0], q.high[0], r.high[0], s.high[0]);
    *d = vset(p.high[1], q.high[1], r.high[1], s.high[1]);
}
SAGAKIT_INLINE void vload_pairs(double* const* p, int offset, vec* first, vec* second) {
    *first = vset(p[0][offset], p[1][offset], p[2][offset], p[3][offset]);
    *second = vset(p[0][offset + 1], p[1][offset + 1], p[2][offset + 1], p[3][offset + 1]);
}
SAGAKIT_INLINE void vstore_pairs(double* const* p, int offset, vec first, vec second) {
    duo_store(p[0] + offset, duo{first.low[0], second.low[0]});
    duo_store(p[1] + offset, duo{first.low[1], second.low[1]});
    duo_store(p[2] + offset, duo{first.high[0], second.high[0]});
    duo_store(p[3] + offset, duo{first.high[1], second.high[1]});
}
SAGAKIT_INLINE vec shift_into_exponent(vec a) {
    uint64_t bits[4];
    memcpy(bits, &a, sizeof bits);
    for (int i = 0; i < 4; i++) bits[i] <<= 52;
    memcpy(static_cast<void*>(&a), bits, sizeof bits);
    return a;
}
// 2^52 plus the biased exponent of a positive number.
SAGAKIT_INLINE vec shift_from_exponent(vec a) {
    uint64_t bits[4];
    memcpy(bits, &a, sizeof bits);
    for (int i = 0; i < 4; i++) bits[i] = bits[i] >> 52 | 0x4330000000000000;
    memcpy(static_cast<void*>(&a), bits, sizeof bits);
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
// exponent * log(2) + log(1 + x), for 1 + x within a factor of sqrt(2) of 1: 2 atanh(x / (2 + x)).
SAGAKIT_INLINE vec join_log(vec exponent, vec x) {
    vec s = x / (x + 2.0), s2 = s * s, s4 = s2 * s2, series = 0.0;
    for (int odd = 19; odd > 0; odd -= 4) series = vfma(series, s4, vfma(s2, 2. / (odd + 2), 2. / odd));
    vec rest = vfma(s, vfma(s2, series, -x), exponent * 1.9082149292705877e-10);
    return vfma(exponent, 0.6931471803691238, x + rest);
}

// x = 2^exponent * (1 + result), for x between 1e-300 and 1e300.
SAGAKIT_INLINE vec split_log(vec x, vec* exponent) {
    *exponent = shift_from_exponent(x * 1.4142135623730951) - (4503599627370496.0 + 1023);
    return vfma(x, shift_into_exponent(vec(6755399441055744.0 + 1023) - *exponent), -1.0);
}

// For x from 0 to 1e300. NaN comes through.
SAGAKIT_INLINE vec vlog1p(vec x) {
    vec exponent, rest = split_log(x + 1.0, &exponent);
    return join_log(exponent, vif_less(0.0, exponent, rest, x));
}

SAGAKIT_INLINE vec vlog(vec x) {
    double lanes[4];
    if (!vany_less(x, 1e-300) && !vany_less(1e300, x)) {
        vec exponent, rest = split_log(x, &exponent);
        return join_log(exponent, rest);
    }
    vstore(lanes, x);
    return vset(log(lanes[0]), log(lanes[1]), log(lanes[2]), log(lanes[3]));
}

SAGAKIT_INLINE void prefetch(const void* address) {
#if defined(__GNUC__)
    __builtin_prefetch(address);
    __asm__ __volatile__("");  // or GCC drops a function that only prefetches, as having no effect
#elif defined(SAGAKIT_X86)
    _mm_prefetch(static_cast<const char*>(address), _MM_HINT_T0);
#endif
}
