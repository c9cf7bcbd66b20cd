/* What the sweeps through time share: the matrix of each step, and its sparse factors.
 *
 * A step's unknowns are one field of all K populations. Population k at point p is row p * K + k.
 */

#include "packs.h"

/* One coefficient of the rows of population `row`: it multiplies population `column` at the point
 * to[p], or nothing if that is NOWHERE. */
typedef struct {
    int64_t row, column;
    const int32_t *to;
    const double *values; /* [node][point] */
} Link;

typedef struct {
    int64_t nodes, points, populations;
    const int64_t *first; /* [population + 1]: where its links begin */
    const Link *links;
} Steps;

/* L and U of every step, with the rows taken in that step's own order. L has a unit diagonal. */
typedef struct {
    int64_t rows;
    int64_t *starts; /* [node + 1]: where a step's entries begin */
    int32_t *order;  /* [node][position]: the row */
    int32_t *ends;   /* [node][1 + 2 * rows]: 0, and then where each row's L and U end */
    double *pivots;  /* [node][position]: one over the diagonal of U */
    int32_t *columns;
    double *values;
} Factors;

/* The factors of one step. */
INLINE Factors step_of(const Factors *all, int64_t node) {
    const int64_t rows = all->rows, start = all->starts[node];
    return (Factors){
        .rows = rows,
        .order = all->order + node * rows,
        .ends = all->ends + node * (1 + 2 * rows),
        .pivots = all->pivots + node * rows,
        .columns = all->columns + start,
        .values = all->values + start,
    };
}
