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
    double *row;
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

/* Put every row before those downstream of it, unless the flow goes in a circle. The flow is that
 * at the step's first node, and each of its rows brings along those of the other nodes. */
static void order_along_flow(const Steps *steps, int64_t n, const int64_t *opposites,
                             int64_t populations, const Work *work, int32_t *order) {
    const int64_t K = steps->parts, rows = steps->points * K;
    int32_t *path = work->lower, *next_link = work->upper;
    int64_t unplaced = rows;
    for (int64_t row = 0; row < rows; row++) next_link[row] = NOWHERE;
    for (int64_t root = rows - 1; root >= 0; root--) {
        if (root % K >= populations || next_link[root] != NOWHERE) continue;
        int64_t depth = 0;
        path[depth++] = root;
        next_link[root] = steps->first[root % K];
        while (depth) {
            const int32_t row = path[depth - 1];
            if (next_link[row] == steps->first[row % K + 1]) {
                for (int64_t k = 0; k < K; k += populations) order[--unplaced] = row + k;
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

INLINE void add_entry(const Work *work, Pending *pending, int32_t j, double value) {
    if (work->holder[j] == pending->i) {
        work->row[j] += value;
        return;
    }
    work->holder[j] = pending->i;
    work->row[j] = value;
    if (j > pending->i) {
        work->upper[pending->upper++] = j;
        return;
    }
    /* The earliest position stays last, since it is the next to be eliminated. */
    int32_t slot = pending->lower++;
    for (; slot && work->lower[slot - 1] < j; slot--) work->lower[slot] = work->lower[slot - 1];
    work->lower[slot] = j;
}

/* Returns the number of entries, or -1 as soon as it is clear that `room` is too little. */
static int64_t factorise_step(const Steps *steps, int64_t n, double tolerance, int64_t room,
                              const Work *work, const Factors *step) {
    const int32_t K = steps->parts;
    int64_t used = 0;
    for (int64_t i = 0; i < step->rows; i++) {
        work->positions[step->order[i]] = i;
        work->holder[i] = NOWHERE;
    }
    step->ends[0] = 0;
    for (int32_t i = 0; i < step->rows; i++) {
        const int32_t point = step->order[i] / K, part = step->order[i] % K;
        Pending pending = {.i = i};
        work->holder[i] = i;
        work->row[i] = 0;
        for (int64_t e = steps->first[part]; e < steps->first[part + 1]; e++) {
            const Link *link = steps->links + e;
            const double value = link->values[n * steps->points + point];
            if (value != 0 && link->to[point] != NOWHERE)
                add_entry(work, &pending, work->positions[link->to[point] * K + link->column], value);
        }
        while (pending.lower) {
            if (used == room) return -1;
            const int32_t j = work->lower[--pending.lower];
            const double multiplier = work->row[j] * step->pivots[j];
            step->columns[used] = step->order[j];
            step->values[used++] = multiplier;
            for (int32_t e = step->ends[2 * j + 1]; e < step->ends[2 * j + 2]; e++) {
                const int32_t k = work->positions[step->columns[e]];
                const double fill = -multiplier * step->values[e];
                const int is_kept = work->holder[k] == i || fabs(fill) > tolerance;
                add_entry(work, &pending, is_kept ? k : i, fill);
            }
        }
        step->ends[2 * i + 1] = used;
        if (used + pending.upper > room) return -1;
        for (int32_t slot = 0; slot < pending.upper; slot++) {
            step->columns[used] = step->order[work->upper[slot]];
            step->values[used++] = work->row[work->upper[slot]];
        }
        step->ends[2 * i + 2] = used;
        /* A point that holds data has an empty row, which stands for that of the identity. */
        step->pivots[i] = work->row[i] == 0 ? 1 : 1 / work->row[i];
    }
    return used;
}

/* Factorise all steps, with `room` entries for each, which must hold the matrix itself. Where the
 * factors do not fit, `*tolerance` is raised until they do. Without `opposites`, which has each
 * link's way back or -1, the rows keep their natural order. */
void factorise_steps(const Steps *steps, const int64_t *opposites, int64_t populations,
                     int64_t room, double *tolerance, const Work *work, const Factors *factors) {
    const unsigned mode = flush_denormals();
    factors->starts[0] = 0;
    for (int64_t n = 0; n < steps->count; n++) {
        const Factors step = step_of(factors, n);
        if (opposites) order_along_flow(steps, n, opposites, populations, work, step.order);
        else for (int64_t i = 0; i < step.rows; i++) step.order[i] = i;
        int64_t used;
        while ((used = factorise_step(steps, n, *tolerance, room, work, &step)) < 0)
            *tolerance *= 10;
        factors->starts[n + 1] = factors->starts[n] + used;
    }
    restore(mode);
}
