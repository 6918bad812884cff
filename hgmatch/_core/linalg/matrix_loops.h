/* See matrix.h, which defines WIDTH, COPY and TARGET before each inclusion. */

typedef double COPY(Vector) VECTOR_OF(WIDTH);
#define Vector COPY(Vector)
#define AT(matrix, row, column) (*(Vector *)(matrix.at + (row) * matrix.down + (column)))

/* One or two vectors' width of a band of the product. The sums stay in registers. */
TARGET static INLINE void COPY(tile)(Matrix left, Matrix right, ptrdiff_t n_inner, ptrdiff_t column, int n_vectors,
                                     Vector sums[BAND][2]) {
    for (int r = 0; r < BAND; r++) sums[r][0] = sums[r][1] = (Vector){0};
    for (ptrdiff_t k = 0; k < n_inner; k++)
        for (int r = 0; r < BAND; r++)
            for (int v = 0; v < n_vectors; v++)
                sums[r][v] += left.at[r * left.down + k * left.across] * AT(right, k, column + v * WIDTH);
}

/* Run `statement` with each vector `sum` of a band of left @ right, which belongs at row `r` and `column`. */
#define FOR_PRODUCT(left, right, n_inner, first, last, statement)                                                      \
    for (ptrdiff_t start = first; start < last; start += 2 * WIDTH) {                                                  \
        Vector sums[BAND][2];                                                                                          \
        if (start + WIDTH < last) {                                                                                    \
            COPY(tile)(left, right, n_inner, start, 2, sums);                                                          \
            FOR_SUMS(1, statement)                                                                                     \
        } else                                                                                                         \
            COPY(tile)(left, right, n_inner, start, 1, sums);                                                          \
        FOR_SUMS(0, statement)                                                                                         \
    }
#define FOR_SUMS(v, statement)                                                                                         \
    for (int r = 0; r < BAND; r++) {                                                                                   \
        ptrdiff_t column = start + v * WIDTH;                                                                          \
        Vector sum = sums[r][v];                                                                                       \
        statement;                                                                                                     \
    }

/* out = left @ right, for a band of rows and the columns from first to last. */
TARGET static void COPY(multiply)(const Matrix *left, const Matrix *right, ptrdiff_t n_inner, ptrdiff_t first,
                                  ptrdiff_t last, const Matrix *out) {
    const Matrix a = *left, b = *right, c = *out;
    FOR_PRODUCT(a, b, n_inner, first, last, AT(c, r, column) = sum)
}

/* totals += the squares of left @ right, summed over a band of rows. */
TARGET static void COPY(add_squared_product)(const Matrix *left, const Matrix *right, ptrdiff_t n_inner,
                                             ptrdiff_t n_columns, double *totals) {
    const Matrix a = *left, b = *right;
    FOR_PRODUCT(a, b, n_inner, 0, n_columns, *(Vector *)(totals + column) += sum * sum)
}

/* out = weights @ rows, for one row of weights that lie `step` apart. */
TARGET static void COPY(mix_rows)(const double *weights, ptrdiff_t step, const Matrix *rows, ptrdiff_t n_rows,
                                  ptrdiff_t n_columns, double *out) {
    const Matrix b = *rows;
    for (ptrdiff_t column = 0; column < n_columns; column += LANES) {
        Vector sums[LANES / WIDTH] = {0};
        for (ptrdiff_t k = 0; k < n_rows; k++)
            for (int v = 0; v < LANES / WIDTH; v++) sums[v] += weights[k * step] * AT(b, k, column + v * WIDTH);
        for (int v = 0; v < LANES / WIDTH; v++) *(Vector *)(out + column + v * WIDTH) = sums[v];
    }
}

/* Continue Cholesky's elimination of [A | B] to [U | inverse(U') B], where A = U' U, with the band of rows from `top`.
 * Only A's upper triangle counts, and the columns up to `last`. Returns 0 if A is not positive definite. */
TARGET static int COPY(eliminate)(const Matrix *system, ptrdiff_t top, ptrdiff_t last) {
    const Matrix all = *system, above = {all.at + top, 1, all.down}, band = {all.at + top * all.down, all.down, 1};
    const ptrdiff_t first = top / WIDTH * WIDTH;
    double corner[BAND][BAND], shrink[BAND];
    FOR_PRODUCT(above, all, top, first, last, AT(band, r, column) -= sum)
    for (int r = 0; r < BAND; r++) {
        for (int c = r; c < BAND; c++) {
            corner[r][c] = band.at[r * band.down + top + c];
            for (int k = 0; k < r; k++) corner[r][c] -= corner[k][r] * corner[k][c];
        }
        if (!(corner[r][r] > 0)) return 0;
        shrink[r] = sqrt(corner[r][r]) * (1 / corner[r][r]); /* neither waits for the other */
        for (int c = r + 1; c < BAND; c++) corner[r][c] *= shrink[r];
    }
    for (ptrdiff_t column = first; column < last; column += WIDTH) {
        Vector rows[BAND];
        for (int r = 0; r < BAND; r++) {
            rows[r] = AT(band, r, column);
            for (int k = 0; k < r; k++) rows[r] -= corner[k][r] * rows[k];
            AT(band, r, column) = rows[r] *= shrink[r];
        }
    }
    return 1;
}

#undef FOR_SUMS
#undef FOR_PRODUCT
#undef AT
#undef Vector
#undef TARGET
#undef COPY
#undef WIDTH
