# The columns of a data frame's codes, counted and written side by side. A negative one is missing.

ctypedef fused code_t:
    int8_t
    int16_t
    int32_t
    int64_t


cdef bint tally_codes(const code_t* codes, int64_t n, int64_t size, int64_t* tally) noexcept nogil:
    """Into four tallies in turn, since neighbours often have one code. False if one is outside."""
    cdef int64_t i, slot
    for i in range(n):
        slot = <int64_t>codes[i] + 1
        if <uint64_t>slot >= <uint64_t>size:
            return False
        tally[4 * slot + (i & 3)] += 1
    return True


def count_codes(codes, int64_t n_levels):
    """How often -1 occurs among signed integers, and then each number below ``n_levels``."""
    cdef int64_t n = len(codes), size = n_levels + 1
    cdef int width = codes.itemsize
    cdef void* given = address_of(codes, n, width, b"bhilq")
    result = np.zeros((size, 4), np.int64)
    cdef int64_t* tally = integers(result, 0)
    cdef bint is_valid
    with nogil:
        if width == 1:
            is_valid = tally_codes(<int8_t*>given, n, size, tally)
        elif width == 2:
            is_valid = tally_codes(<int16_t*>given, n, size, tally)
        elif width == 4:
            is_valid = tally_codes(<int32_t*>given, n, size, tally)
        else:
            is_valid = tally_codes(<int64_t*>given, n, size, tally)
    if not is_valid:
        raise ValueError("A category of X has a code that belongs to none of its levels.")
    return result[:, 0] + result[:, 1] + result[:, 2] + result[:, 3]


cdef struct Translation:
    const void* codes
    int64_t width
    const int32_t* places  # from -1 on


cdef void translate(
    const code_t* codes, const int32_t* places, int64_t count, int32_t* out, int64_t step
) noexcept nogil:
    cdef int64_t i
    for i in range(count):
        out[i * step] = places[codes[i]]


def joined_codes(list columns, list places, int64_t n_rows):
    """Column j holds ``places[j][1 + columns[j]]``. The codes must have passed ``count_codes``."""
    cdef int64_t j, count, first = 0, n_columns = len(columns)
    cdef list memory = []
    cdef Translation* jobs = <Translation*>scratch(memory, 3 * n_columns)
    cdef Translation job
    for j in range(n_columns):
        jobs[j].width = columns[j].itemsize
        jobs[j].codes = address_of(columns[j], n_rows, jobs[j].width, b"bhilq")
        jobs[j].places = <int32_t*>address_of(places[j], 1, 4, b"il") + 1
    result = np.empty((n_rows, n_columns), np.int32)
    cdef int32_t* out = <int32_t*>address_of(result, 0, 4, b"il")
    with nogil:
        while first < n_rows:
            count = min(n_rows - first, 512)
            for j in range(n_columns):
                job = jobs[j]
                if job.width == 1:
                    translate(<int8_t*>job.codes + first, job.places, count, out + j, n_columns)
                elif job.width == 2:
                    translate(<int16_t*>job.codes + first, job.places, count, out + j, n_columns)
                elif job.width == 4:
                    translate(<int32_t*>job.codes + first, job.places, count, out + j, n_columns)
                else:
                    translate(<int64_t*>job.codes + first, job.places, count, out + j, n_columns)
            first, out = first + count, out + count * n_columns
    return result
