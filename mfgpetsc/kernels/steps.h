/* What the sweeps through time share: the matrix of each step, and its sparse factors.
 *
 * A step's unknowns are one field at all points. Each point has K parts: all populations at the
 * step's first time node, and then at its second, if it has one. Part k at point p is row p * K + k.
 */

#include "packs.h"

/* One coefficient of the rows of part `row`: it multiplies part `column` at the point
 * to[p], or nothing if that is NOWHERE. */
typedef struct {
    int64_t row, column;
    const int32_t *to;
    const double *values; /* [step][point] */
} Link;

typedef struct {
    int64_t count, points, parts;
    const int64_t *first; /* [part + 1]: where its links begin */
    const Link *links;
} Steps;

enum { MAX_NODES = 2 };

/* L and U of every step, in blocks that join the nodes of one population at one point. A block goes
 * by its first row, and its other row lies `populations` further. Each step takes the blocks in its
 * own order. L has a unit diagonal. */
typedef struct {
    int64_t rows, nodes, populations;
    int64_t *starts; /* [step + 1]: where a step's entries begin */
    int32_t *order;  /* [step][position]: the row */
    int32_t *ends;   /* [step][1 + 2 * positions]: 0, and then where each one's L and U end */
    double *pivots;  /* [step][position][node][node]: the inverse of the diagonal of U */
    int32_t *columns;
    double *values; /* [entry][node][node] */
} Factors;

/* The factors of one step. */
INLINE Factors step_of(const Factors *all, int64_t n) {
    const int64_t positions = all->rows / all->nodes, start = all->starts[n];
    const int64_t block = all->nodes * all->nodes;
    return (Factors){
        .rows = all->rows,
        .nodes = all->nodes,
        .populations = all->populations,
        .order = all->order + n * positions,
        .ends = all->ends + n * (1 + 2 * positions),
        .pivots = all->pivots + n * positions * block,
        .columns = all->columns + start,
        .values = all->values + start * block,
    };
}
