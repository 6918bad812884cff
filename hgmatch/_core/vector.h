/* A function that returns `wide_void` is compiled three times, and the loader picks the copy with the widest vectors
 * that the CPU has. All copies round alike. */
#ifndef HGMATCH_VECTOR_H
#define HGMATCH_VECTOR_H
#include <stdint.h>
#include <stdlib.h>

#if defined(__x86_64__) && defined(__GLIBC__) && defined(__has_attribute)
#if __has_attribute(target_clones) && !defined(__SANITIZE_ADDRESS__) && !defined(__clang__)
/* At -O3, GCC unrolls a loop over a vector's lanes before it can vectorise it. */
#define VECTORISING optimize("O2", "tree-vectorize", "vect-cost-model=dynamic", "unswitch-loops")
#define wide_void __attribute__((flatten, VECTORISING, target_clones("avx512f", "avx2", "default"))) void
#endif
#endif
#ifndef wide_void
#define wide_void void
#endif

/* Ask for a line of memory early. */
#if defined(__GNUC__)
#define prefetch(address) __builtin_prefetch(address)
#else
#define prefetch(address) ((void)0)
#endif

/* The place of the lowest bit that is set. There must be one. */
static inline int lowest_set_bit(uint64_t bits) {
#if defined(__GNUC__)
    return __builtin_ctzll(bits);
#else
    int place = 0;
    while (!(bits >> place & 1)) place++;
    return place;
#endif
}

#endif
