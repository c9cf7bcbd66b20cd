/* The LU factors of each time step's matrix, without pivoting, since it is an M-matrix.
 *
 * An entry below a tolerance is moved to the diagonal, which keeps the sum of its row. So the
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
static int32_t downstream(const Steps *steps, int64_t node, int32_t row, int64_t e,
                          const int64_t *opposites) {
    const int64_t K = steps->populations, base = node * steps->points;
    const Link *link = steps->links + e;
    const int32_t there = link->to[row / K];
    if (there == NOWHERE) return NOWHERE;
    const double back = opposites[e] < 0 ? 0 : steps->links[opposites[e]].values[base + there];
    return link->values[base + row / K] < back ? there * K + link->column : NOWHERE;
}

/* Put every row before those downstream of it, unless the flow goes in a circle. */
static void order_along_flow(const Steps *steps, int64_t node, const int64_t *opposites,
                             const Work *work, int32_t *order) {
    const int64_t K = steps->populations, rows = steps->points * K;
    int32_t *path = work->lower, *next_link = work->upper;
    int64_t unplaced = rows;
    for (int64_t row = 0; row < rows; row++) next_link[row] = NOWHERE;
    for (int64_t root = rows - 1; root >= 0; root--) {
        if (next_link[root] != NOWHERE) continue;
        int64_t depth = 0;
        path[depth++] = root;
        next_link[root] = steps->first[root % K];
        while (depth) {
            const int32_t row = path[depth - 1];
            if (next_link[row] == steps->first[row % K + 1]) {
                order[--unplaced] = path[--depth];
                continue;
            }
            const int32_t below = downstream(steps, node, row, next_link[row]++, opposites);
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
static int64_t factorise_step(const Steps *steps, int64_t node, double tolerance, int64_t room,
                              const Work *work, const Factors *step) {
    const int32_t K = steps->populations;
    int64_t used = 0;
    for (int64_t i = 0; i < step->rows; i++) {
        work->positions[step->order[i]] = i;
        work->holder[i] = NOWHERE;
    }
    step->ends[0] = 0;
    for (int32_t i = 0; i < step->rows; i++) {
        const int32_t point = step->order[i] / K, population = step->order[i] % K;
        Pending pending = {.i = i};
        work->holder[i] = i;
        work->row[i] = 0;
        for (int64_t e = steps->first[population]; e < steps->first[population + 1]; e++) {
            const Link *link = steps->links + e;
            const double value = link->values[node * steps->points + point];
            if (value != 0 && link->to[point] != NOWHERE)
                add_entry(work, &pending, work->positions[link->to[point] * K + link->column], value);
        }
        while (pending.lower) {
            const int32_t j = work->lower[--pending.lower];
            if (!(fabs(work->row[j]) > tolerance)) {
                work->row[i] += work->row[j];
                continue;
            }
            if (used == room) return -1;
            const double multiplier = work->row[j] * step->pivots[j];
            step->columns[used] = step->order[j];
            step->values[used++] = multiplier;
            for (int32_t e = step->ends[2 * j + 1]; e < step->ends[2 * j + 2]; e++)
                add_entry(work, &pending, work->positions[step->columns[e]], -multiplier * step->values[e]);
        }
        step->ends[2 * i + 1] = used;
        for (int32_t n = 0; n < pending.upper; n++) {
            const int32_t j = work->upper[n];
            if (!(fabs(work->row[j]) > tolerance)) {
                work->row[i] += work->row[j];
                continue;
            }
            if (used == room) return -1;
            step->columns[used] = step->order[j];
            step->values[used++] = work->row[j];
        }
        step->ends[2 * i + 2] = used;
        /* A point that holds data has an empty row, which stands for that of the identity. */
        step->pivots[i] = work->row[i] == 0 ? 1 : 1 / work->row[i];
    }
    return used;
}

/* Factorise all steps, with at most `room` entries for each. Where they do not fit, `*tolerance`
 * is raised until they do. Without `opposites`, which has each link's way back or -1, the rows
 * keep their natural order. */
void factorise_steps(const Steps *steps, const int64_t *opposites, int64_t room, double *tolerance,
                     const Work *work, const Factors *factors) {
    const unsigned mode = flush_denormals();
    factors->starts[0] = 0;
    for (int64_t node = 0; node < steps->nodes; node++) {
        const Factors step = step_of(factors, node);
        if (opposites) order_along_flow(steps, node, opposites, work, step.order);
        else for (int64_t i = 0; i < step.rows; i++) step.order[i] = i;
        int64_t used;
        while ((used = factorise_step(steps, node, *tolerance, room, work, &step)) < 0)
            *tolerance *= 10;
        factors->starts[node + 1] = factors->starts[node] + used;
    }
    restore(mode);
}
