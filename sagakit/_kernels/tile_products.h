// The product of two tiles of rows, left' right, in blocks that stay in registers. The tiles are in
// the cache already, where BLAS would spend as long on packing them as on multiplying.
#pragma once
#include "processor.h"
#include "simd.h"

namespace tile_products {

// Both tiles have `count` rows. `left` and the lines of `total` are padded to a multiple of four,
// `right` and the columns of `total` to one of eight.
struct Product {
    const double* left;
    int64_t left_stride, n_lines;
    const double* right;
    int64_t right_stride, n_columns, count;
    double* total;
    int64_t stride;
    int64_t diagonal;  // line a is needed only as far as column `diagonal + a`
    int64_t lead;  // if `right` is not in the cache, ask for its columns so far ahead
    const char* ahead;  // memory to ask for meanwhile, up to `ahead_end`
    const char* ahead_end;
};

namespace usual {
#define TARGET
typedef vec doubles;
#if defined(SAGAKIT_AVX2) || !defined(SAGAKIT_X86)
const int WIDTH = 4, LINES = 4, VECTORS = 3;
#else
const int WIDTH = 4, LINES = 4, VECTORS = 1;  // pairs fill twice as many registers
#endif
SAGAKIT_INLINE doubles repeat(double x) { return x; }
SAGAKIT_INLINE doubles load(const double* p) { return vload(p); }
SAGAKIT_INLINE void store(double* p, doubles a) { vstore(p, a); }
SAGAKIT_INLINE doubles multiply_add(doubles a, doubles b, doubles c) { return vfma(a, b, c); }
#include "tile_products_loops.h"
#undef TARGET
}  // namespace usual

#if defined(SAGAKIT_AVX2) && defined(__GNUC__)
namespace avx512 {
#define TARGET __attribute__((target("avx512f")))
typedef __m512d doubles;
const int WIDTH = 8, LINES = 8, VECTORS = 3;
TARGET SAGAKIT_INLINE doubles repeat(double x) { return _mm512_set1_pd(x); }
TARGET SAGAKIT_INLINE doubles load(const double* p) { return _mm512_loadu_pd(p); }
TARGET SAGAKIT_INLINE void store(double* p, doubles a) { _mm512_storeu_pd(p, a); }
TARGET SAGAKIT_INLINE doubles multiply_add(doubles a, doubles b, doubles c) { return _mm512_fmadd_pd(a, b, c); }
#include "tile_products_loops.h"
#undef TARGET
}  // namespace avx512

static void add(Product* product) {
    (processor::HAS_AVX512 ? avx512::add : usual::add)(*product);
}
#else
static void add(Product* product) { usual::add(*product); }
#endif

}  // namespace tile_products
