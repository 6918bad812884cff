/* Products and the Cholesky factor of small matrices, at sizes where a call of BLAS costs more than its arithmetic.
 * matrix_loops.h is compiled once for each width of vector, and each call takes the widest that the CPU has. */
#include <math.h>
#include <stddef.h>

enum { LANES = 8, BAND = 4 }; /* Columns come in multiples of the one, and rows of the other. */

typedef struct {
    double *at;
    ptrdiff_t down, across; /* the steps to the next row and column; only a left factor may have across != 1 */
} Matrix;

static int most_lanes = LANES; /* lowered to test the narrower copies */

/* The loops run 2.5 times as fast when they are unrolled, which GCC does not do at -O2. */
#if defined(__GNUC__) && !defined(__clang__) && defined(__OPTIMIZE__)
#define UNROLLING
#pragma GCC push_options
#pragma GCC optimize("O3")
#endif

#if defined(__GNUC__)
#define VECTOR_OF(width) __attribute__((vector_size(8 * width), aligned(8), may_alias))
#define INLINE inline __attribute__((always_inline))
#define WIDTH 2
#else
#define VECTOR_OF(width)
#define INLINE inline
#define WIDTH 1
#endif
#define COPY(name) name##_plain
#define TARGET
#include "matrix_loops.h"

#if defined(__x86_64__) && defined(__GNUC__) && !defined(_WIN32)
#if defined(__clang__)
#define FUSING(features) __attribute__((target(features)))
#else
#define FUSING(features) __attribute__((target(features), optimize("fp-contract=fast")))
#endif

#define WIDTH 4
#define COPY(name) name##_avx2
#define TARGET FUSING("avx2,fma")
#include "matrix_loops.h"

#define WIDTH 8
#define COPY(name) name##_avx512
#define TARGET FUSING("avx512f,fma")
#include "matrix_loops.h"

#define HAS(lanes, feature) (most_lanes >= lanes && __builtin_cpu_supports(feature) && __builtin_cpu_supports("fma"))
#define WIDEST(name) (HAS(8, "avx512f") ? name##_avx512 : HAS(4, "avx2") ? name##_avx2 : name##_plain)
#else
#define WIDEST(name) name##_plain
#endif

#ifdef UNROLLING
#pragma GCC pop_options
#endif
