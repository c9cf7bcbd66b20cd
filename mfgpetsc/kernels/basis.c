/* Gram-Schmidt for a Krylov basis, in single and in double precision, reading each vector once. */

#include "packs.h"

/* A piece of each vector stays in cache, and is short enough to sum in single precision. */
enum { PIECE = 1024, SUMS = 16 };

/* project: products[j] = vectors[j] . w.
 * combine: w = the sum of weights[j] vectors[j], among which w may be. Returns w . w. */
#define GRAM_SCHMIDT(real)                                                                        \
    INLINE double dot_##real(const real *a, const real *b, int64_t size) {                        \
        real sums[SUMS] = {0};                                                                    \
        double sum = 0;                                                                           \
        int64_t i = 0;                                                                            \
        for (; i + SUMS <= size; i += SUMS)                                                       \
            _Pragma("GCC unroll 1") for (int l = 0; l < SUMS; l++) sums[l] += a[i + l] * b[i + l]; \
        for (; i < size; i++) sum += a[i] * b[i];                                                 \
        for (int l = 0; l < SUMS; l++) sum += sums[l];                                            \
        return sum;                                                                               \
    }                                                                                             \
                                                                                                  \
    KERNEL void project_##real(int64_t length, int64_t count, const real *const *vectors,         \
                               const real *w, double *products) {                                 \
        const unsigned mode = flush_denormals();                                                  \
        memset(products, 0, count * sizeof(double));                                              \
        for (int64_t at = 0; at < length; at += PIECE) {                                          \
            const int64_t size = length - at < PIECE ? length - at : PIECE;                       \
            for (int64_t j = 0; j < count; j++)                                                   \
                products[j] += dot_##real(vectors[j] + at, w + at, size);                         \
        }                                                                                         \
        restore(mode);                                                                            \
    }                                                                                             \
                                                                                                  \
    KERNEL double combine_##real(int64_t length, int64_t count, const real *const *vectors,       \
                                 const double *weights, real *w) {                                \
        const unsigned mode = flush_denormals();                                                  \
        double square = 0;                                                                        \
        for (int64_t at = 0; at < length; at += PIECE) {                                          \
            const int64_t size = length - at < PIECE ? length - at : PIECE;                       \
            real sum[PIECE] = {0};                                                                \
            for (int64_t j = 0; j < count; j++)                                                   \
                for (int64_t i = 0; i < size; i++) sum[i] += (real)weights[j] * vectors[j][at + i]; \
            memcpy(w + at, sum, size * sizeof(real));                                             \
            square += dot_##real(sum, sum, size);                                                 \
        }                                                                                         \
        restore(mode);                                                                            \
        return square;                                                                            \
    }

GRAM_SCHMIDT(float)
GRAM_SCHMIDT(double)
