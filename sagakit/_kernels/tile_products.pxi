# Products of tiles of rows, in the widest vectors that the processor has.

cdef extern from "tile_products.h" nogil:
    cdef struct TileProduct "tile_products::Product":
        const double* left
        int64_t left_stride, n_lines
        const double* right
        int64_t right_stride, n_columns, count
        double* total
        int64_t stride, diagonal
        int64_t lead
        const char* ahead
        const char* ahead_end

    void add_tile_product "tile_products::add"(TileProduct* product)


cdef inline TileProduct tile_product(
    const double* left, int64_t left_stride, int64_t n_lines, const double* right,
    int64_t right_stride, int64_t n_columns, int64_t count, double* total, int64_t stride,
) noexcept nogil:
    """All of ``total += left.T @ right``, with no memory asked for."""
    cdef TileProduct product
    product.left, product.left_stride, product.n_lines = left, left_stride, n_lines
    product.right, product.right_stride, product.n_columns = right, right_stride, n_columns
    product.count, product.total, product.stride = count, total, stride
    product.diagonal, product.lead = n_columns, 0
    product.ahead = product.ahead_end = <const char*>NULL
    return product


cdef inline int64_t tile_stride(int64_t width) noexcept nogil:
    """Whole cache lines, and not so round a number that rows would share the cache's sets."""
    width = (width + 7) & ~7
    return width if width % 64 else width + 8
