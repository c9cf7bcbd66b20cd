/* Sums of products of arrays, in one pass: the product with a stencil that no matrix holds.
 *
 * Each array is rows[0] x rows[1] runs of `length` consecutive values. It is described by its
 * address and its two strides between runs, in bytes.
 */

#include "packs.h"

enum { CHUNK = 512 };

typedef struct { int64_t address, strides[2]; } Runs;

INLINE double *run_of(const Runs *array, int64_t j, int64_t k) {
    return (double *)(array->address + j * array->strides[0] + k * array->strides[1]);
}

/* arrays[0] = the sum of arrays[2n + 1] * arrays[2n + 2] over n < terms. */
KERNEL void sum_products(int64_t length, const int64_t *rows, int64_t terms, const Runs *arrays) {
    for (int64_t k = 0; k < rows[1]; k++)
        for (int64_t j = 0; j < rows[0]; j++)
            for (int64_t start = 0; start < length; start += CHUNK) {
                const int64_t count = length - start < CHUNK ? length - start : CHUNK;
                double *restrict out = run_of(arrays, j, k) + start;
                for (int64_t i = 0; i < count; i++) out[i] = 0;
                for (int64_t n = 0; n < terms; n++) {
                    const double *a = run_of(arrays + 2 * n + 1, j, k) + start;
                    const double *b = run_of(arrays + 2 * n + 2, j, k) + start;
                    for (int64_t i = 0; i < count; i++) out[i] += a[i] * b[i];
                }
            }
}
