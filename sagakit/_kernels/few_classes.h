// Products of float32 rows with a few classes. BLAS would spend longer on packing the rows than on
// multiplying them. Only the AVX2 build has these loops.
#pragma once
#include "simd.h"

namespace few_classes {

#ifdef SAGAKIT_AVX2

const int MOST = 32;

// Of eight columns from `first`, those that come before `end`.
SAGAKIT_INLINE __m256i mask_for(int64_t first, int64_t end) {
    const int count = static_cast<int>(end - first < 8 ? end - first : 8);
    return _mm256_cmpgt_epi32(_mm256_set1_epi32(count), _mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7));
}

template <int K, bool IS_TAIL>
SAGAKIT_INLINE void add_products(const float* const* rows, const float* w, int64_t j, int64_t d,
                                 __m256 (*sums)[4]) {
    const __m256i mask = mask_for(j, d);
    __m256 weights[K];
    for (int c = 0; c < K; c++)
        weights[c] = IS_TAIL ? _mm256_maskload_ps(w + c * d + j, mask) : _mm256_loadu_ps(w + c * d + j);
    for (int r = 0; r < 4; r++) {
        const __m256 x = IS_TAIL ? _mm256_maskload_ps(rows[r] + j, mask) : _mm256_loadu_ps(rows[r] + j);
        for (int c = 0; c < K; c++) sums[c][r] = _mm256_fmadd_ps(x, weights[c], sums[c][r]);
    }
}

template <int K>
SAGAKIT_INLINE void four_margins(const float* const* rows, const float* w, int64_t d, float* z,
                                 int64_t lanes) {
    __m256 sums[K][4];
    for (int c = 0; c < K; c++)
        for (int r = 0; r < 4; r++) sums[c][r] = _mm256_setzero_ps();
    int64_t j = 0;
    for (; j + 8 <= d; j += 8) add_products<K, false>(rows, w, j, d, sums);
    if (j < d) add_products<K, true>(rows, w, j, d, sums);
    for (int c = 0; c < K; c++) {
        const __m256 halves = _mm256_hadd_ps(_mm256_hadd_ps(sums[c][0], sums[c][1]),
                                             _mm256_hadd_ps(sums[c][2], sums[c][3]));
        float totals[4];
        _mm_storeu_ps(totals, _mm_add_ps(_mm256_castps256_ps128(halves), _mm256_extractf128_ps(halves, 1)));
        for (int r = 0; r < 4; r++) z[r * lanes + c] = totals[r];
    }
}

// z = x @ w.T, with a line of w for each class. z has room for a multiple of four rows.
static void margins(const float* x, int64_t stride, int64_t count, int64_t d, const float* w,
                    int64_t k, float* z, int64_t lanes) {
    for (int64_t first = 0; first < count; first += 4, z += 4 * lanes) {
        const float* rows[4];
        for (int r = 0; r < 4; r++) rows[r] = x + (first + r < count ? first + r : first) * stride;
        for (int64_t c = 0; c < k;) {
            const int64_t left = k - c, some = left == 1 ? 1 : left == 2 || left == 4 ? 2 : 3;
            if (some == 3) four_margins<3>(rows, w + c * d, d, z + c, lanes);
            else if (some == 2) four_margins<2>(rows, w + c * d, d, z + c, lanes);
            else four_margins<1>(rows, w + c * d, d, z + c, lanes);
            c += some;
        }
    }
}

template <int K, bool IS_TAIL>
SAGAKIT_INLINE void add_strip(const float* x, int64_t stride, int64_t count, int64_t left,
                              const float* scales, int64_t lanes, float* total, int64_t width) {
    const __m256i masks[2] = {mask_for(0, left), mask_for(8, left)};
    __m256 sums[K][2], values[2];
    for (int c = 0; c < K; c++) sums[c][0] = sums[c][1] = _mm256_setzero_ps();
    for (int64_t r = 0; r < count; r++, x += stride, scales += lanes) {
        prefetch(x + count * stride);  // the next block's
        for (int half = 0; half < 2; half++)
            values[half] = IS_TAIL ? _mm256_maskload_ps(x + 8 * half, masks[half]) : _mm256_loadu_ps(x + 8 * half);
        for (int c = 0; c < K; c++)
            for (int half = 0; half < 2; half++)
                sums[c][half] = _mm256_fmadd_ps(_mm256_set1_ps(scales[c]), values[half], sums[c][half]);
    }
    for (int c = 0; c < K; c++)
        for (int half = 0; half < 2; half++) {
            float* own = total + c * width + 8 * half;
            if (IS_TAIL) _mm256_maskstore_ps(own, masks[half], _mm256_add_ps(_mm256_maskload_ps(own, masks[half]), sums[c][half]));
            else _mm256_storeu_ps(own, _mm256_add_ps(_mm256_loadu_ps(own), sums[c][half]));
        }
}

template <int K>
static void add_classes(const float* x, int64_t stride, int64_t count, int64_t d,
                        const float* scales, int64_t lanes, float* total, int64_t width) {
    int64_t j = 0;
    for (; j + 16 <= d; j += 16) add_strip<K, false>(x + j, stride, count, 16, scales, lanes, total + j, width);
    if (j < d) add_strip<K, true>(x + j, stride, count, d - j, scales, lanes, total + j, width);
}

// total += scales.T @ x, with a line of `width` numbers for each class.
static void add_rows(const float* x, int64_t stride, int64_t count, int64_t d, const float* scales,
                     int64_t k, int64_t lanes, float* total, int64_t width) {
    const decltype(&add_classes<1>) loops[] = {add_classes<1>, add_classes<2>, add_classes<3>,
                                               add_classes<4>, add_classes<5>};
    for (int64_t n_groups = (k + 4) / 5, c = 0; n_groups > 0; n_groups--) {
        const int64_t some = (k - c) / n_groups;
        loops[some - 1](x, stride, count, d, scales + c, lanes, total + c * width, width);
        c += some;
    }
}

#else

const int MOST = 0;
template <typename... Arguments> static void margins(Arguments...) {}
template <typename... Arguments> static void add_rows(Arguments...) {}

#endif

}  // namespace few_classes
