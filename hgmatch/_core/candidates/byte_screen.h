/* Rough distances between descriptors of 7-bit entries, whose dot products fit in 16 bits. AVX2 does four times as many
 * of these in a cycle as in single precision. Other processors use BLAS instead. */

#include <stddef.h>
#include <stdint.h>

enum { PANEL_ROWS = 4, PANEL_COLUMNS = 32 };

#if defined(__x86_64__) && defined(__GNUC__) && !defined(_MSC_VER)
#include <immintrin.h>

/* Only an unrolled loop keeps an array of vectors in registers, and -O2 does not unroll by itself. */
#define UNROLLED _Pragma("GCC unroll 4")

static int can_screen(void) { return __builtin_cpu_supports("avx2"); }

static inline int lowest_bit(uint32_t bits) { return __builtin_ctz(bits); }

/* Set bit c of masks[r] if row_halves[r] + column_halves[c] - (row r . column c) is at most limits[r].
 * rows is [n_pairs][PANEL_ROWS], each word a pair of entries twice over; panel is [n_pairs][PANEL_COLUMNS][2]. */
__attribute__((target("avx2")))
static void screen_panel(const uint32_t *rows, const uint8_t *panel, ptrdiff_t n_pairs, const uint16_t *row_halves,
                         const uint16_t *column_halves, const uint16_t *limits, uint32_t *masks)
{
    __m256i gaps[PANEL_ROWS][2];
    UNROLLED for (int row = 0; row < PANEL_ROWS; row++)
        UNROLLED for (int side = 0; side < 2; side++)
            gaps[row][side] = _mm256_add_epi16(_mm256_set1_epi16((short)row_halves[row]),
                                               _mm256_loadu_si256((const __m256i *)column_halves + side));
    for (ptrdiff_t pair = 0; pair < n_pairs; pair++, rows += PANEL_ROWS, panel += 2 * PANEL_COLUMNS) {
        __m256i left = _mm256_loadu_si256((const __m256i *)panel);
        __m256i right = _mm256_loadu_si256((const __m256i *)panel + 1);
        UNROLLED for (int row = 0; row < PANEL_ROWS; row++) {
            __m256i factor = _mm256_set1_epi32((int)rows[row]);
            gaps[row][0] = _mm256_sub_epi16(gaps[row][0], _mm256_maddubs_epi16(factor, left));
            gaps[row][1] = _mm256_sub_epi16(gaps[row][1], _mm256_maddubs_epi16(factor, right));
        }
    }
    UNROLLED for (int row = 0; row < PANEL_ROWS; row++) {
        __m256i limit = _mm256_set1_epi16((short)limits[row]);
        __m256i left = _mm256_cmpeq_epi16(_mm256_max_epu16(gaps[row][0], limit), limit);
        __m256i right = _mm256_cmpeq_epi16(_mm256_max_epu16(gaps[row][1], limit), limit);
        masks[row] = (uint32_t)_mm256_movemask_epi8(_mm256_permute4x64_epi64(_mm256_packs_epi16(left, right), 0xD8));
    }
}

__attribute__((target("avx2")))
static int32_t squared_distance(const uint8_t *a, const uint8_t *b, ptrdiff_t width)
{
    __m256i sums = _mm256_setzero_si256();
    ptrdiff_t i = 0;
    for (; i + 16 <= width; i += 16) {
        __m256i gaps = _mm256_sub_epi16(_mm256_cvtepu8_epi16(_mm_loadu_si128((const __m128i *)(a + i))),
                                        _mm256_cvtepu8_epi16(_mm_loadu_si128((const __m128i *)(b + i))));
        sums = _mm256_add_epi32(sums, _mm256_madd_epi16(gaps, gaps));
    }
    __m128i four = _mm_add_epi32(_mm256_castsi256_si128(sums), _mm256_extracti128_si256(sums, 1));
    __m128i two = _mm_add_epi32(four, _mm_unpackhi_epi64(four, four));
    int32_t total = _mm_cvtsi128_si32(two) + _mm_extract_epi32(two, 1);
    for (; i < width; i++)
        total += (a[i] - b[i]) * (a[i] - b[i]);
    return total;
}

#else

#define can_screen() 0
#define lowest_bit(bits) 0
#define screen_panel(...) ((void)0)
#define squared_distance(...) 0

#endif
