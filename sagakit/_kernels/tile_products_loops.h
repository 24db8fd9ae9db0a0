// The loops of tile_products.h, which includes this file once for each width of vector.

// L lines by n <= V vectors, by the loop that was compiled for that many.
template <int L, int V>
TARGET static void add_block(Product& p, int64_t a, int64_t b, int64_t n) {
    if (V > 1 && n < V) return add_block<L, (V > 1 ? V - 1 : 1)>(p, a, b, n);
    const int64_t left_stride = p.left_stride, right_stride = p.right_stride, stride = p.stride;
    const double *left = p.left + a, *right = p.right + b;
    const char *ahead = p.ahead, *const end = p.ahead_end;
    double* const total = p.total + a * stride + b;
    doubles sums[L][V], values[V];
    SAGAKIT_UNROLL for (int l = 0; l < L; l++)
        SAGAKIT_UNROLL for (int v = 0; v < V; v++) sums[l][v] = load(total + l * stride + v * WIDTH);
    for (int64_t t = p.count; t > 0; t--, left += left_stride, right += right_stride) {
        if (ahead < end) prefetch(ahead), ahead += 64;
        SAGAKIT_UNROLL for (int v = 0; v < V; v++) values[v] = load(right + v * WIDTH);
        SAGAKIT_UNROLL for (int l = 0; l < L; l++) {
            const doubles factor = repeat(left[l]);
            SAGAKIT_UNROLL for (int v = 0; v < V; v++) sums[l][v] = multiply_add(factor, values[v], sums[l][v]);
        }
    }
    SAGAKIT_UNROLL for (int l = 0; l < L; l++)
        SAGAKIT_UNROLL for (int v = 0; v < V; v++) store(total + l * stride + v * WIDTH, sums[l][v]);
    p.ahead = ahead;
}

TARGET static void add(Product& p) {
    for (int64_t b = 0; b < p.n_columns; b += VECTORS * WIDTH) {
        for (int64_t t = 0; p.lead && t < p.count; t++)
            for (int c = 0; c < VECTORS * WIDTH; c += 8) prefetch(p.right + t * p.right_stride + b + p.lead + c);
        for (int64_t a = 0; a < p.n_lines; a += LINES) {
            const int64_t reach = p.diagonal + a + LINES;
            const int64_t left = (reach < p.n_columns ? reach : p.n_columns) - b;
            if (left <= 0) continue;
            const int64_t n = (left + WIDTH - 1) / WIDTH;
            if (p.n_lines - a > 4) add_block<LINES, VECTORS>(p, a, b, n);
            else add_block<4, VECTORS>(p, a, b, n);
        }
    }
}
