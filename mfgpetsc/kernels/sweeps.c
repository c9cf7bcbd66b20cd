/* The linearised equations without the block dHJB/dM, solved by two sweeps through time:
 *
 *     backward:  H_n u_n = f_n - L_n u_n+1       forward:  F_n m_n = g_n - E_n m_n-1 - C_n u_n.
 *
 * The loops take `width` right-hand sides at once, which lie side by side: x[row][width].
 */

#include "steps.h"

enum { BATCH = 16 };

typedef struct {
    const Factors *hjb;                      /* of H */
    const Factors *transposed_fokker_planck; /* of the transpose of F */
    const Steps *crossing, *later, *earlier; /* C, L and E */
} Sweeps;

/* What ties one scalar to one field, which is 2k for U and 2k + 1 for M of part k. */
typedef struct {
    int64_t field, scalar;
    const double *values; /* [step][point] */
} Tie;

/* Compilers do not find these vectors by themselves. */
typedef double Four __attribute__((vector_size(32), aligned(8), may_alias));

INLINE void add_multiple(double *to, double factor, const double *from, int width) {
    if (width == 1) *to += factor * *from;
    for (int l = 0; l < width / 4; l++) ((Four *)to)[l] += factor * ((const Four *)from)[l];
}

INLINE void set_multiple(double *to, double factor, const double *from, int width) {
    if (width == 1) *to = factor * *from;
    for (int l = 0; l < width / 4; l++) ((Four *)to)[l] = factor * ((const Four *)from)[l];
}

/* A pass reads L or U and skips the other, which hides from the processor what it will need. */
INLINE const double *block_of(const Factors *step, int64_t entry, const int N) {
    enum { AHEAD = 4096, CACHE_LINE = 64 };
    const double *block = step->values + entry * N * N;
    if (N == 2) {
        __builtin_prefetch((const void *)((uintptr_t)block + AHEAD));
        __builtin_prefetch((const void *)((uintptr_t)block + AHEAD + CACHE_LINE));
    }
    return block;
}

/* to = a row of a block times the lanes of its N nodes, which lie `gap` apart in `from`. The row's
 * values lie `stride` apart, so a column of the block will do too. */
INLINE void set_row_product(double *to, const double *row, int stride, const double *from,
                            int64_t gap, const int N, int width) {
    set_multiple(to, row[0], from, width);
    if (N == 2) add_multiple(to, row[stride], from + gap, width);
}

/* to -= that. */
INLINE void subtract_row_product(double *to, const double *row, int stride, const double *from,
                                 int64_t gap, const int N, int width) {
    if (N == 2 && width == 1) {
        /* One link in the chain of sums, which a single lane must wait for. */
        *to -= row[0] * from[0] + row[stride] * from[gap];
        return;
    }
    for (int b = 0; b < N; b++) add_multiple(to, -row[b * stride], from + b * gap, width);
}

/* x[row] = pivot * (x[row] - the entries from `first` to before `last` times x), with the identity
 * for a pivot that is NULL. */
INLINE void gather_row(const Factors *step, int64_t row, int32_t first, int32_t last,
                       const double *pivot, double *x, const int N, int width) {
    const int64_t gap = step->populations * width;
    double sum[MAX_NODES * BATCH], *own = x + row * width;
    UNROLLED for (int a = 0; a < N; a++) set_multiple(sum + a * width, 1, own + a * gap, width);
    for (int64_t e = first; e < last; e++) {
        const double *block = block_of(step, e, N);
        const double *from = x + (int64_t)step->columns[e] * width;
        UNROLLED for (int a = 0; a < N; a++)
            subtract_row_product(sum + a * width, block + a * N, 1, from, gap, N, width);
    }
    UNROLLED for (int a = 0; a < N; a++) {
        if (pivot) set_row_product(own + a * gap, pivot + a * N, 1, sum, width, N, width);
        else set_multiple(own + a * gap, 1, sum + a * width, width);
    }
}

/* The transpose of `gather_row`. */
INLINE void scatter_row(const Factors *step, int64_t row, int32_t first, int32_t last,
                        const double *pivot, double *x, const int N, int width) {
    const int64_t gap = step->populations * width;
    double solved[MAX_NODES * BATCH], *own = x + row * width;
    UNROLLED for (int a = 0; a < N; a++) {
        if (pivot) set_row_product(solved + a * width, pivot + a, N, own, gap, N, width);
        else set_multiple(solved + a * width, 1, own + a * gap, width);
    }
    UNROLLED for (int a = 0; a < N; a++) set_multiple(own + a * gap, 1, solved + a * width, width);
    for (int64_t e = first; e < last; e++) {
        const double *block = block_of(step, e, N);
        double *to = x + (int64_t)step->columns[e] * width;
        UNROLLED for (int a = 0; a < N; a++)
            subtract_row_product(to + a * gap, block + a, N, solved, width, N, width);
    }
}

INLINE void solve_blocks(const Factors *step, double *u, const int N, int width) {
    const int32_t *ends = step->ends, *order = step->order;
    const int64_t positions = step->rows / N;
    for (int64_t i = 0; i < positions; i++)
        gather_row(step, order[i], ends[2 * i], ends[2 * i + 1], NULL, u, N, width);
    for (int64_t i = positions - 1; i >= 0; i--) {
        const double *pivot = step->pivots + i * N * N;
        gather_row(step, order[i], ends[2 * i + 1], ends[2 * i + 2], pivot, u, N, width);
    }
}

INLINE void solve_transposed_blocks(const Factors *step, double *m, const int N, int width) {
    const int32_t *ends = step->ends, *order = step->order;
    const int64_t positions = step->rows / N;
    for (int64_t i = 0; i < positions; i++) {
        const double *pivot = step->pivots + i * N * N;
        scatter_row(step, order[i], ends[2 * i + 1], ends[2 * i + 2], pivot, m, N, width);
    }
    for (int64_t i = positions - 1; i >= 0; i--)
        scatter_row(step, order[i], ends[2 * i], ends[2 * i + 1], NULL, m, N, width);
}

INLINE void step_backward(const Factors *factors, int64_t n, double *u, int width) {
    const Factors step = step_of(factors, n);
    if (step.nodes == 1) solve_blocks(&step, u, 1, width);
    else solve_blocks(&step, u, 2, width);
}

/* y -= the matrix of step n times x. */
INLINE void subtract_product(const Steps *steps, int64_t n, const double *x, double *y, int width) {
    const int64_t K = steps->parts, points = steps->points;
    for (int64_t e = 0; e < steps->first[K]; e++) {
        const Link link = steps->links[e];
        const double *values = link.values + n * points;
        for (int64_t p = 0; p < points; p++)
            if (link.to[p] != NOWHERE)
                add_multiple(y + (p * K + link.row) * width, -values[p],
                             x + (link.to[p] * K + link.column) * width, width);
    }
}

INLINE void step_forward(const Sweeps *sweeps, int64_t n, double *m, int width) {
    const Factors step = step_of(sweeps->transposed_fokker_planck, n);
    if (step.nodes == 1) solve_transposed_blocks(&step, m, 1, width);
    else solve_transposed_blocks(&step, m, 2, width);
}

/* Solve in place for fields[point][step][2K]. `u` has room for all steps, and `m` for two. */
KERNEL void sweep(const Sweeps *sweeps, double *fields, double *u, double *m) {
    const int64_t count = sweeps->crossing->count, points = sweeps->crossing->points;
    const int64_t K = sweeps->crossing->parts, rows = points * K;
    const unsigned mode = flush_denormals();
    for (int64_t n = count - 1; n >= 0; n--) {
        double *now = u + n * rows;
        for (int64_t p = 0; p < points; p++)
            for (int64_t k = 0; k < K; k++) now[p * K + k] = fields[2 * ((p * count + n) * K + k)];
        if (n + 1 < count) subtract_product(sweeps->later, n, now + rows, now, 1);
        step_backward(sweeps->hjb, n, now, 1);
    }
    for (int64_t n = 0; n < count; n++) {
        double *now = m + n % 2 * rows;
        for (int64_t p = 0; p < points; p++)
            for (int64_t k = 0; k < K; k++) now[p * K + k] = fields[2 * ((p * count + n) * K + k) + 1];
        if (n) subtract_product(sweeps->earlier, n, m + (n - 1) % 2 * rows, now, 1);
        subtract_product(sweeps->crossing, n, u + n * rows, now, 1);
        step_forward(sweeps, n, now, 1);
        for (int64_t p = 0; p < points; p++)
            for (int64_t k = 0; k < K; k++) {
                double *pair = fields + 2 * ((p * count + n) * K + k);
                pair[0] = u[n * rows + p * K + k];
                pair[1] = now[p * K + k];
            }
    }
    restore(mode);
}

/* Carry the last step's right-hand side back through HJB, in u[step][row], and subtract from
 * `news` what each step's u adds to the rows of Fokker-Planck. */
KERNEL void sweep_news(const Sweeps *sweeps, double *u, double *news) {
    const int64_t count = sweeps->crossing->count, rows = sweeps->hjb->rows;
    const unsigned mode = flush_denormals();
    for (int64_t n = count - 1; n >= 0; n--) {
        double *now = u + n * rows;
        if (n + 1 < count) subtract_product(sweeps->later, n, now + rows, now, 1);
        step_backward(sweeps->hjb, n, now, 1);
        subtract_product(sweeps->crossing, n, now, news + n * rows, 1);
    }
    restore(mode);
}

/* Carry the last step's weights back through the transpose of Fokker-Planck, in weights[step][row].
 * E must be diagonal, as it is at order 1. */
KERNEL void sweep_expectations(const Sweeps *sweeps, double *weights) {
    const int64_t count = sweeps->crossing->count, rows = sweeps->hjb->rows;
    const unsigned mode = flush_denormals();
    for (int64_t n = count - 1; n >= 0; n--) {
        double *now = weights + n * rows;
        if (n + 1 < count) subtract_product(sweeps->earlier, n + 1, now + rows, now, 1);
        step_backward(sweeps->transposed_fokker_planck, n, now, 1);
    }
    restore(mode);
}

/* Ties, and a batch of unit changes: lane l changes scalar (first + l) % scalars at step
 * (first + l) / scalars. */
typedef struct {
    int64_t count, scalars;
    const Tie *ties;
} Ties;

INLINE void add_columns(const Steps *shape, const Ties *columns, int64_t first, int64_t n,
                        int parity, double *x) {
    for (const Tie *tie = columns->ties; tie < columns->ties + columns->count; tie++) {
        const int64_t lane = n * columns->scalars + tie->scalar - first;
        if (tie->field % 2 != parity || lane < 0 || lane >= BATCH) continue;
        for (int64_t p = 0; p < shape->points; p++)
            x[(p * shape->parts + tie->field / 2) * BATCH + lane] +=
                tie->values[n * shape->points + p];
    }
}

INLINE void add_rows(const Steps *shape, const Ties *rows, int64_t n, int parity, const double *x,
                     double *sums) {
    for (const Tie *tie = rows->ties; tie < rows->ties + rows->count; tie++) {
        if (tie->field % 2 != parity) continue;
        double sum[BATCH] = {0};
        for (int64_t p = 0; p < shape->points; p++)
            add_multiple(sum, tie->values[n * shape->points + p],
                         x + (p * shape->parts + tie->field / 2) * BATCH, BATCH);
        add_multiple(sums + (n * rows->scalars + tie->scalar) * BATCH, 1, sum, BATCH);
    }
}

/* Add to sums[step][scalar][lane] the `rows` times the solutions for a batch of `columns`. */
KERNEL void sweep_columns(const Sweeps *sweeps, const Ties *columns, const Ties *rows, int64_t first,
                          double *u, double *m, double *sums) {
    const Steps *shape = sweeps->crossing;
    const int64_t length = shape->points * shape->parts * BATCH;
    /* HJB runs backward, so U does not change after the last step of the batch. */
    const int64_t reached = (first + BATCH - 1) / columns->scalars;
    const int64_t last = reached < shape->count ? reached : shape->count - 1;
    const unsigned mode = flush_denormals();
    for (int64_t n = last; n >= 0; n--) {
        double *now = memset(u + n * length, 0, length * sizeof(double));
        if (n < last) subtract_product(sweeps->later, n, now + length, now, BATCH);
        add_columns(shape, columns, first, n, 0, now);
        step_backward(sweeps->hjb, n, now, BATCH);
        add_rows(shape, rows, n, 0, now, sums);
    }
    for (int64_t n = 0; n < shape->count; n++) {
        double *now = memset(m + n % 2 * length, 0, length * sizeof(double));
        if (n) subtract_product(sweeps->earlier, n, m + (n - 1) % 2 * length, now, BATCH);
        if (n <= last) subtract_product(sweeps->crossing, n, u + n * length, now, BATCH);
        add_columns(shape, columns, first, n, 1, now);
        step_forward(sweeps, n, now, BATCH);
        add_rows(shape, rows, n, 1, now, sums);
    }
    restore(mode);
}
