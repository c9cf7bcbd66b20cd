/* Gram-Schmidt for a Krylov basis, in single and in double precision, reading each vector once. */

#include "packs.h"

/* A piece of each vector stays in cache, and is short enough to sum in single precision. */
enum { PIECE = 1024 };
/* Memory delivers more when several vectors are read side by side. */
enum { STREAMS = 4 };

/* project: products[j] = vectors[j] . w.
 * combine: w = the sum of weights[j] vectors[j], among which w may be. Returns w . w. */
#define GRAM_SCHMIDT(real)                                                                        \
    INLINE void add_dots_##real(const int count, const real *const *vectors, int64_t at,          \
                                const real *w, int64_t size, double *products) {                  \
        typedef real Vector __attribute__((vector_size(32), aligned(4), may_alias));              \
        enum { WIDTH = 32 / sizeof(real) };                                                       \
        Vector sums[STREAMS][2] = {{{0}}};                                                        \
        int64_t i = 0;                                                                            \
        for (; i + 2 * WIDTH <= size; i += 2 * WIDTH) {                                           \
            UNROLLED for (int j = 0; j < count; j++) {                                            \
                const Vector *a = (const Vector *)(vectors[j] + at + i);                          \
                sums[j][0] += a[0] * ((const Vector *)(w + i))[0];                                \
                sums[j][1] += a[1] * ((const Vector *)(w + i))[1];                                \
            }                                                                                     \
        }                                                                                         \
        UNROLLED for (int j = 0; j < count; j++) {                                                \
            const Vector lanes = sums[j][0] + sums[j][1];                                         \
            double sum = 0;                                                                       \
            for (int64_t k = i; k < size; k++) sum += vectors[j][at + k] * w[k];                  \
            for (int l = 0; l < WIDTH; l++) sum += lanes[l];                                      \
            products[j] += sum;                                                                   \
        }                                                                                         \
    }                                                                                             \
                                                                                                  \
    KERNEL void project_##real(int64_t length, int64_t count, const real *const *vectors,         \
                               const real *w, double *products) {                                 \
        const unsigned mode = flush_denormals();                                                  \
        memset(products, 0, count * sizeof(double));                                              \
        for (int64_t at = 0; at < length; at += PIECE) {                                          \
            const int64_t size = length - at < PIECE ? length - at : PIECE;                       \
            int64_t j = 0;                                                                        \
            for (; j + STREAMS <= count; j += STREAMS)                                            \
                add_dots_##real(STREAMS, vectors + j, at, w + at, size, products + j);            \
            for (; j < count; j++)                                                                \
                add_dots_##real(1, vectors + j, at, w + at, size, products + j);                  \
        }                                                                                         \
        restore(mode);                                                                            \
    }                                                                                             \
                                                                                                  \
    INLINE void add_##real(const int count, const real *const *vectors, const double *weights,    \
                           int64_t at, int64_t size, real *restrict sum) {                        \
        for (int64_t i = 0; i < size; i++)                                                        \
            for (int j = 0; j < count; j++) sum[i] += (real)weights[j] * vectors[j][at + i];      \
    }                                                                                             \
                                                                                                  \
    KERNEL double combine_##real(int64_t length, int64_t count, const real *const *vectors,       \
                                 const double *weights, real *w) {                                \
        const unsigned mode = flush_denormals();                                                  \
        double square = 0;                                                                        \
        for (int64_t at = 0; at < length; at += PIECE) {                                          \
            const int64_t size = length - at < PIECE ? length - at : PIECE;                       \
            real sum[PIECE] = {0};                                                                \
            int64_t j = 0;                                                                        \
            for (; j + STREAMS <= count; j += STREAMS)                                            \
                add_##real(STREAMS, vectors + j, weights + j, at, size, sum);                     \
            for (; j < count; j++) add_##real(1, vectors + j, weights + j, at, size, sum);        \
            memcpy(w + at, sum, size * sizeof(real));                                             \
            add_dots_##real(1, &(const real *){sum}, 0, sum, size, &square);                      \
        }                                                                                         \
        restore(mode);                                                                            \
        return square;                                                                            \
    }

GRAM_SCHMIDT(float)
GRAM_SCHMIDT(double)
