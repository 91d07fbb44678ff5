/* IBM floats, bit for bit as in formats/seismic/encodings.py. They would otherwise cost more than
 * the transform. The loops have no branches, so that the compiler turns them into vector code. */

static TARGET void NAME(from_ibm)(const char *restrict in, char *restrict out, Py_ssize_t count,
                                  int is_swapped)
{
    for (Py_ssize_t n = 0; n < count; n++) {
        uint32_t word = word_at(in + 4 * n, is_swapped), exponent = word & 0x7F000000;
        uint32_t half = (exponent < 7 << 24 ? 7 << 24 : exponent) - (13 << 23);
        float value = (int32_t)(word & 0xFFFFFF) * as_float(half) * as_float(half | (word & SIGN));
        memcpy(out + 4 * n, &value, 4);
    }
}

static TARGET void NAME(to_ibm)(const char *restrict in, char *restrict out, Py_ssize_t count,
                                int is_swapped)
{
    for (Py_ssize_t n = 0; n < count; n++) {
        uint32_t bits = word_at(in + 4 * n, 0), size = bits & ~SIGN;
        /* A subnormal value is a whole number of 2^-149, and converting that normalises it. */
        uint32_t is_tiny = -(size < 1 << 23), whole = as_bits((float)(int32_t)size);
        uint32_t normal = (whole & is_tiny) | (size & ~is_tiny);
        uint32_t power = (normal >> 23) + 133 - (149 & is_tiny), shift = 4 - power % 4;
        uint32_t twice = ((normal & 0x7FFFFF) | 1 << 23) << 1;
        uint32_t rounded = (twice + (twice >> shift & 1) + (1u << shift >> 1) - 1) >> shift;
        uint32_t word = (rounded | power / 4 << 24 | (bits & SIGN)) & -(size != 0);
        word = is_swapped ? __builtin_bswap32(word) : word;
        memcpy(out + 4 * n, &word, 4);
    }
}
