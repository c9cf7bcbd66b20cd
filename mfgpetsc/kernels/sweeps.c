/* The linearised equations without the block dHJB/dM, solved by two sweeps through time:
 *
 *     backward:  H_n u_n = f_n + r u_n+1        forward:  F_n m_n = g_n + r m_n-1 - C_n u_n.
 *
 * The loops take `width` right-hand sides at once, which lie side by side: x[row][width].
 */

#include "steps.h"

enum { BATCH = 16 };

typedef struct {
    const Factors *hjb;                      /* of H */
    const Factors *transposed_fokker_planck; /* of the transpose of F */
    const Steps *crossing;                   /* C */
    const double *rates;                     /* [row]: r */
} Sweeps;

/* What ties one scalar to one field, which is 2k for U and 2k + 1 for M. */
typedef struct {
    int64_t field, scalar;
    const double *values; /* [node][point] */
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

/* x[row] = scale * (x[row] - the entries from `first` to before `last` times x). */
INLINE void gather_row(const Factors *step, int64_t row, int32_t first, int32_t last, double scale,
                       double *x, int width) {
    double sum[BATCH];
    set_multiple(sum, 1, x + row * width, width);
    for (int32_t e = first; e < last; e++)
        add_multiple(sum, -step->values[e], x + (int64_t)step->columns[e] * width, width);
    set_multiple(x + row * width, scale, sum, width);
}

/* The transpose of `gather_row`. */
INLINE void scatter_row(const Factors *step, int64_t row, int32_t first, int32_t last, double scale,
                        double *x, int width) {
    double own[BATCH];
    set_multiple(own, scale, x + row * width, width);
    set_multiple(x + row * width, 1, own, width);
    for (int32_t e = first; e < last; e++)
        add_multiple(x + (int64_t)step->columns[e] * width, -step->values[e], own, width);
}

INLINE void step_backward(const Sweeps *sweeps, int64_t node, double *u, int width) {
    const Factors step = step_of(sweeps->hjb, node);
    const int32_t *ends = step.ends;
    for (int64_t i = 0; i < step.rows; i++)
        gather_row(&step, step.order[i], ends[2 * i], ends[2 * i + 1], 1, u, width);
    for (int64_t i = step.rows - 1; i >= 0; i--)
        gather_row(&step, step.order[i], ends[2 * i + 1], ends[2 * i + 2], step.pivots[i], u, width);
}

INLINE void subtract_crossing(const Steps *crossing, int64_t node, const double *u, double *m,
                              int width) {
    const int64_t K = crossing->populations, points = crossing->points;
    for (int64_t e = 0; e < crossing->first[K]; e++) {
        const Link link = crossing->links[e];
        const double *values = link.values + node * points;
        for (int64_t p = 0; p < points; p++)
            if (link.to[p] != NOWHERE)
                add_multiple(m + (p * K + link.row) * width, -values[p],
                             u + (link.to[p] * K + link.column) * width, width);
    }
}

INLINE void step_forward(const Sweeps *sweeps, int64_t node, double *m, int width) {
    const Factors step = step_of(sweeps->transposed_fokker_planck, node);
    const int32_t *ends = step.ends;
    for (int64_t i = 0; i < step.rows; i++)
        scatter_row(&step, step.order[i], ends[2 * i + 1], ends[2 * i + 2], step.pivots[i], m, width);
    for (int64_t i = step.rows - 1; i >= 0; i--)
        scatter_row(&step, step.order[i], ends[2 * i], ends[2 * i + 1], 1, m, width);
}

/* Solve in place for fields[point][node][2K]. `u` has room for all nodes, and `m` for one. */
KERNEL void sweep(const Sweeps *sweeps, double *fields, double *u, double *m) {
    const int64_t nodes = sweeps->crossing->nodes, points = sweeps->crossing->points;
    const int64_t K = sweeps->crossing->populations, rows = points * K;
    const unsigned mode = flush_denormals();
    for (int64_t node = nodes - 1; node >= 0; node--) {
        double *now = u + node * rows;
        for (int64_t p = 0; p < points; p++)
            for (int64_t k = 0; k < K; k++) now[p * K + k] = fields[2 * ((p * nodes + node) * K + k)];
        if (node + 1 < nodes)
            for (int64_t i = 0; i < rows; i++) now[i] += sweeps->rates[i] * now[rows + i];
        step_backward(sweeps, node, now, 1);
    }
    memset(m, 0, rows * sizeof(double));
    for (int64_t node = 0; node < nodes; node++) {
        for (int64_t p = 0; p < points; p++)
            for (int64_t k = 0, i = p * K; k < K; k++, i++)
                m[i] = sweeps->rates[i] * m[i] + fields[2 * ((p * nodes + node) * K + k) + 1];
        subtract_crossing(sweeps->crossing, node, u + node * rows, m, 1);
        step_forward(sweeps, node, m, 1);
        for (int64_t p = 0; p < points; p++)
            for (int64_t k = 0; k < K; k++) {
                double *pair = fields + 2 * ((p * nodes + node) * K + k);
                pair[0] = u[node * rows + p * K + k];
                pair[1] = m[p * K + k];
            }
    }
    restore(mode);
}

/* Ties, and a batch of unit changes: lane l changes scalar (first + l) % scalars at node
 * (first + l) / scalars. */
typedef struct {
    int64_t count, scalars;
    const Tie *ties;
} Ties;

INLINE void add_columns(const Steps *shape, const Ties *columns, int64_t first, int64_t node,
                        int parity, double *x) {
    for (const Tie *tie = columns->ties; tie < columns->ties + columns->count; tie++) {
        const int64_t lane = node * columns->scalars + tie->scalar - first;
        if (tie->field % 2 != parity || lane < 0 || lane >= BATCH) continue;
        for (int64_t p = 0; p < shape->points; p++)
            x[(p * shape->populations + tie->field / 2) * BATCH + lane] +=
                tie->values[node * shape->points + p];
    }
}

INLINE void add_rows(const Steps *shape, const Ties *rows, int64_t node, int parity, const double *x,
                     double *sums) {
    for (const Tie *tie = rows->ties; tie < rows->ties + rows->count; tie++) {
        if (tie->field % 2 != parity) continue;
        double sum[BATCH] = {0};
        for (int64_t p = 0; p < shape->points; p++)
            add_multiple(sum, tie->values[node * shape->points + p],
                         x + (p * shape->populations + tie->field / 2) * BATCH, BATCH);
        add_multiple(sums + (node * rows->scalars + tie->scalar) * BATCH, 1, sum, BATCH);
    }
}

/* Add to sums[node][scalar][lane] the `rows` times the solutions for a batch of `columns`. */
KERNEL void sweep_columns(const Sweeps *sweeps, const Ties *columns, const Ties *rows, int64_t first,
                          double *u, double *m, double *sums) {
    const Steps *shape = sweeps->crossing;
    const int64_t count = shape->points * shape->populations, length = count * BATCH;
    /* HJB runs backward, so U does not change after the last node of the batch. */
    const int64_t reached = (first + BATCH - 1) / columns->scalars;
    const int64_t last = reached < shape->nodes ? reached : shape->nodes - 1;
    const unsigned mode = flush_denormals();
    memset(u + last * length, 0, length * sizeof(double));
    for (int64_t node = last; node >= 0; node--) {
        double *now = u + node * length;
        for (int64_t i = 0; i < count && node < last; i++)
            set_multiple(now + i * BATCH, sweeps->rates[i], now + length + i * BATCH, BATCH);
        add_columns(shape, columns, first, node, 0, now);
        step_backward(sweeps, node, now, BATCH);
        add_rows(shape, rows, node, 0, now, sums);
    }
    memset(m, 0, length * sizeof(double));
    for (int64_t node = 0; node < shape->nodes; node++) {
        for (int64_t i = 0; i < count; i++)
            set_multiple(m + i * BATCH, sweeps->rates[i], m + i * BATCH, BATCH);
        add_columns(shape, columns, first, node, 1, m);
        if (node <= last) subtract_crossing(shape, node, u + node * length, m, BATCH);
        step_forward(sweeps, node, m, BATCH);
        add_rows(shape, rows, node, 1, m, sums);
    }
    restore(mode);
}
