/* The two inner loops of kept_lengths.pyx, in C only to carry the attribute that compiles copies with wider vectors. */
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#include "vector.h"

/* The number of bits that two rows share. */
static wide_void count_shared_bits(const uint64_t *a, const uint64_t *b, ptrdiff_t n_words, int *count) {
    int total = 0;
    for (ptrdiff_t w = 0; w < n_words; w++) {
#if defined(__GNUC__)
        total += __builtin_popcountll(a[w] & b[w]);
#else
        for (uint64_t bits = a[w] & b[w]; bits; bits &= bits - 1) total++;
#endif
    }
    *count = total;
}

/* Set bit j of row if the sides from match i to match j are longer than `shortest` and equal within `tolerance`, for j
 * from word `first` on. `ends` has six rows of 64 n_words: the three coordinates of each end. */
static wide_void link_row(const float *ends, ptrdiff_t n_words, ptrdiff_t i, ptrdiff_t first, float tolerance,
                          float shortest, uint64_t *row) {
    const ptrdiff_t n = 64 * n_words;
    const float t = tolerance * tolerance, s = shortest * shortest;
    for (ptrdiff_t w = first; w < n_words; w++) {
        unsigned char flags[64];
        for (ptrdiff_t lane = 0; lane < 64; lane++) {
            const float *own = ends + i, *other = ends + 64 * w + lane;
            float x = other[0] - own[0], y = other[n] - own[n], z = other[2 * n] - own[2 * n];
            float u = other[3 * n] - own[3 * n], v = other[4 * n] - own[4 * n], r = other[5 * n] - own[5 * n];
            float a = x * x + y * y + z * z, b = u * u + v * v + r * r;
            flags[lane] = ((a - b) * (a - b) < t * (2 * (a + b) - t)) & (a > s) & (b > s); /* without a square root */
        }
        uint64_t word = 0;
        for (int byte = 0; byte < 8; byte++) {
            uint64_t eight;
            memcpy(&eight, flags + 8 * byte, 8);
#if defined(__BYTE_ORDER__) && __BYTE_ORDER__ == __ORDER_BIG_ENDIAN__
            eight = __builtin_bswap64(eight);
#endif
            word |= (eight * 0x0102040810204080ULL >> 56) << 8 * byte;
        }
        row[w] = word;
    }
}
