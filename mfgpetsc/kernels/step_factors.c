/* The LU factors of each time step's matrix, without pivoting, since it is an M-matrix.
 *
 * New entries below a tolerance are moved to the diagonal, which keeps the sum of its row. So the
 * factors of HJB are exact on constants, and the transposed ones of Fokker-Planck conserve mass.
 * Without noise, a step whose rows follow the flow is triangular, and nothing fills in.
 */

#include <math.h>

#include "steps.h"

/* Arrays with one element for each row. The caller supplies them. */
typedef struct {
    int32_t *positions; /* of each row in the order */
    int32_t *lower, *upper, *holder;
    double *row; /* a block for each */
} Work;

/* The row that link e of this row leads to if it outweighs the link back, and else NOWHERE. */
static int32_t downstream(const Steps *steps, int64_t n, int32_t row, int64_t e,
                          const int64_t *opposites, int64_t populations) {
    const int64_t K = steps->parts, base = n * steps->points;
    const Link *link = steps->links + e;
    const int32_t there = link->to[row / K];
    if (there == NOWHERE || link->column >= populations) return NOWHERE;
    const double back = opposites[e] < 0 ? 0 : steps->links[opposites[e]].values[base + there];
    return link->values[base + row / K] < back ? there * K + link->column : NOWHERE;
}

/* Put every row before those downstream of it, unless the flow goes in a circle. The rows and the
 * flow are those of the step's first node. */
static void order_along_flow(const Steps *steps, int64_t n, const int64_t *opposites,
                             int64_t populations, const Work *work, int32_t *order) {
    const int64_t K = steps->parts, rows = steps->points * K;
    int32_t *path = work->lower, *next_link = work->upper;
    int64_t unplaced = steps->points * populations;
    for (int64_t row = 0; row < rows; row++) next_link[row] = NOWHERE;
    for (int64_t root = rows - 1; root >= 0; root--) {
        if (root % K >= populations || next_link[root] != NOWHERE) continue;
        int64_t depth = 0;
        path[depth++] = root;
        next_link[root] = steps->first[root % K];
        while (depth) {
            const int32_t row = path[depth - 1];
            if (next_link[row] == steps->first[row % K + 1]) {
                order[--unplaced] = row;
                depth--;
                continue;
            }
            const int32_t below = downstream(steps, n, row, next_link[row]++, opposites, populations);
            if (below == NOWHERE || next_link[below] != NOWHERE) continue;
            next_link[below] = steps->first[below % K];
            path[depth++] = below;
        }
    }
}

/* The row at position i while it is eliminated. `lower` and `upper` count its other entries. */
typedef struct {
    int32_t i, lower, upper;
} Pending;

/* The row's block at position j, which starts from zero if it is new. */
INLINE double *entry_at(const Work *work, Pending *pending, int32_t j, const int N) {
    double *block = work->row + (int64_t)j * N * N;
    if (work->holder[j] == pending->i) return block;
    work->holder[j] = pending->i;
    for (int a = 0; a < N * N; a++) block[a] = 0;
    if (j > pending->i) {
        work->upper[pending->upper++] = j;
        return block;
    }
    /* The earliest position stays last, since it is the next to be eliminated. */
    int32_t slot = pending->lower++;
    for (; slot && work->lower[slot - 1] < j; slot--) work->lower[slot] = work->lower[slot - 1];
    work->lower[slot] = j;
    return block;
}

INLINE void multiply_blocks(const double *left, const double *right, double *restrict product,
                            const int N) {
    for (int a = 0; a < N; a++)
        for (int b = 0; b < N; b++) {
            product[a * N + b] = left[a * N] * right[b];
            if (N == 2) product[a * N + b] += left[a * N + 1] * right[N + b];
        }
}

/* A point that holds data has empty rows, which stand for those of the identity. */
INLINE void invert_block(const double *block, double *inverse, const int N) {
    if (N == 1) {
        *inverse = *block == 0 ? 1 : 1 / *block;
        return;
    }
    const double first = block[0] == 0 && block[1] == 0 ? 1 : block[0];
    const double second = block[2] == 0 && block[3] == 0 ? 1 : block[3];
    const double scale = 1 / (first * second - block[1] * block[2]);
    inverse[0] = scale * second;
    inverse[1] = -scale * block[1];
    inverse[2] = -scale * block[2];
    inverse[3] = scale * first;
}

/* Start from the matrix's own blocks in this row. */
INLINE void load_row(const Steps *steps, int64_t n, int32_t row, int32_t populations,
                     const Work *work, Pending *pending, const int N) {
    const int32_t K = steps->parts, point = row / K;
    work->holder[pending->i] = pending->i;
    memset(work->row + (int64_t)pending->i * N * N, 0, N * N * sizeof(double));
    for (int node = 0; node < N; node++) {
        const int32_t part = row % K + node * populations;
        for (int64_t e = steps->first[part]; e < steps->first[part + 1]; e++) {
            const Link *link = steps->links + e;
            const double value = link->values[n * steps->points + point];
            if (value == 0 || link->to[point] == NOWHERE) continue;
            const int reached = link->column >= populations;
            const int32_t column = link->to[point] * K + link->column - reached * populations;
            entry_at(work, pending, work->positions[column], N)[node * N + reached] += value;
        }
    }
}

/* Returns the number of entries, or -1 as soon as it is clear that `room` is too little. */
INLINE int64_t factorise_step(const Steps *steps, int64_t n, double tolerance, int64_t room,
                              const Work *work, const Factors *step, const int N) {
    const int64_t positions = step->rows / N, block = N * N;
    int64_t used = 0;
    for (int64_t i = 0; i < positions; i++) {
        work->positions[step->order[i]] = i;
        work->holder[i] = NOWHERE;
    }
    step->ends[0] = 0;
    for (int32_t i = 0; i < positions; i++) {
        Pending pending = {.i = i};
        load_row(steps, n, step->order[i], step->populations, work, &pending, N);
        while (pending.lower) {
            if (used == room) return -1;
            const int32_t j = work->lower[--pending.lower];
            double multiplier[MAX_NODES * MAX_NODES], fill[MAX_NODES * MAX_NODES];
            multiply_blocks(work->row + j * block, step->pivots + j * block, multiplier, N);
            memcpy(step->values + used * block, multiplier, block * sizeof(double));
            step->columns[used++] = step->order[j];
            for (int32_t e = step->ends[2 * j + 1]; e < step->ends[2 * j + 2]; e++) {
                const int32_t k = work->positions[step->columns[e]];
                multiply_blocks(multiplier, step->values + e * block, fill, N);
                int is_kept = work->holder[k] == i;
                for (int a = 0; a < block; a++) is_kept |= fabs(fill[a]) > tolerance;
                double *entry = entry_at(work, &pending, is_kept ? k : i, N);
                for (int a = 0; a < block; a++) entry[a] -= fill[a];
            }
        }
        step->ends[2 * i + 1] = used;
        if (used + pending.upper > room) return -1;
        for (int32_t slot = 0; slot < pending.upper; slot++) {
            const int32_t j = work->upper[slot];
            memcpy(step->values + used * block, work->row + j * block, block * sizeof(double));
            step->columns[used++] = step->order[j];
        }
        step->ends[2 * i + 2] = used;
        invert_block(work->row + i * block, step->pivots + i * block, N);
    }
    return used;
}

/* Factorise all steps, with `room` entries for each, which must hold the matrix itself. Where the
 * factors do not fit, the tolerance is raised until they do. Without `opposites`, which has each
 * link's way back or -1, the rows keep their natural order. */
KERNEL void factorise_steps(const Steps *steps, const int64_t *opposites, int64_t room,
                            double tolerance, const Work *work, const Factors *factors) {
    const int64_t populations = factors->populations;
    const unsigned mode = flush_denormals();
    factors->starts[0] = 0;
    for (int64_t n = 0; n < steps->count; n++) {
        const Factors step = step_of(factors, n);
        if (opposites) order_along_flow(steps, n, opposites, populations, work, step.order);
        else
            for (int64_t i = 0; i < steps->points * populations; i++)
                step.order[i] = i / populations * steps->parts + i % populations;
        int64_t used;
        for (;; tolerance *= 10) {
            used = step.nodes == 1 ? factorise_step(steps, n, tolerance, room, work, &step, 1)
                                   : factorise_step(steps, n, tolerance, room, work, &step, 2);
            if (used >= 0) break;
        }
        factors->starts[n + 1] = factors->starts[n] + used;
    }
    restore(mode);
}
