/* y = A x in double precision, for vectors that are ordered by points, as PETSc's are.
 *
 * A register holds half a pack of doubles. x is packed by [pack][half][value] just ahead of its use.
 */

#include "packs.h"

enum { HALF = LANES / 2 };
typedef double Half __attribute__((vector_size(8 * HALF)));

#define LANE(lanes, half, l) ((const float *)&(lanes))[HALF * half + l]
#define WIDENED(lanes, half) \
    ((Half){LANE(lanes, half, 0), LANE(lanes, half, 1), LANE(lanes, half, 2), LANE(lanes, half, 3)})

/* Collect the lines of four slots, which may be ghosts. */
INLINE void collect(const Level *level, const int32_t *slots, const double *x,
                    const double *ghosts, const int64_t length, Half *line) {
    const double *from[HALF];
    for (int l = 0; l < HALF; l++) {
        const int64_t ghost = slots[l] - level->packs * LANES;
        if (ghost >= 0) from[l] = ghosts + ghost * length;
        else if (slots[l] < 0 || level->points[slots[l]] < 0) from[l] = (double *)level->zeros;
        else from[l] = x + level->points[slots[l]] * length;
    }
    for (int64_t i = 0; i < length; i += 2) {
        const Half even = {from[0][i], from[0][i + 1], from[2][i], from[2][i + 1]};
        const Half odd = {from[1][i], from[1][i + 1], from[3][i], from[3][i + 1]};
        line[i] = (Half){even[0], odd[0], even[2], odd[2]};
        line[i + 1] = (Half){even[1], odd[1], even[3], odd[3]};
    }
}

INLINE void multiply_half(const Level *level, const int K, const int64_t nodes, int64_t p,
                          int half, const Half *here, const Half *const *there, double *y) {
    const int64_t F = 2 * K, length = nodes * F, stride = level->packs * nodes * K * LINK;
    const Rates rates = rates_of(level, p);
    const Lanes *sums = level->row_sums + p * length * F, *links = links_of(level, 0, p);
    double *to[HALF];
    for (int l = 0; l < HALF; l++) {
        const int64_t point = level->points[p * LANES + half * HALF + l];
        to[l] = point < 0 ? (double *)spare_line(level, MAX_SIDES) : y + point * length;
    }
    for (int64_t n = 0; n < nodes; n++)
        for (int k = 0; k < K; k++, sums += 2 * F, links += LINK) {
            const int64_t i = n * F + 2 * k;
            Half hjb = {0}, fp = {0};
            if (n + 1 < nodes) hjb = -WIDENED(RATE(rates, n, k), half) * here[i + F];
            if (n > 0) fp = -WIDENED(RATE(rates, n - 1, k), half) * here[i + 1 - F];
            for (int j = 0; j < F; j++) {
                hjb += WIDENED(sums[j], half) * here[n * F + j];
                fp += WIDENED(sums[F + j], half) * here[n * F + j];
            }
            for (int side = 0; side < level->sides; side++) {
                const Lanes *link = links + side * stride;
                const Half du = there[side][i] - here[i], dm = there[side][i + 1] - here[i + 1];
                hjb += WIDENED(link[UU], half) * du;
                fp += WIDENED(link[MU], half) * du + WIDENED(link[MM], half) * dm;
            }
            for (int l = 0; l < HALF; l++) to[l][i] = hjb[l], to[l][i + 1] = fp[l];
        }
}

INLINE void multiply(const Level *level, const int K, const int64_t nodes, const double *x,
                     const double *ghosts, Half *packed, double *y) {
    const int64_t length = nodes * 2 * K;
    int32_t halves = 0;
    for (int64_t p = 0; p < level->packs; p++) {
        const int32_t *routes = level->routes + p * level->sides;
        int64_t furthest = p;
        /* A route around a periodic axis would have all of x packed long before its use. */
        for (int side = 0; side < level->sides; side++)
            if (routes[side] > furthest && 2 * (routes[side] - p) < level->packs)
                furthest = routes[side];
        for (; halves < 2 * (furthest + 1); halves++) {
            const int32_t first = halves * HALF, slots[] = {first, first + 1, first + 2, first + 3};
            collect(level, slots, x, ghosts, length, packed + halves * length);
        }
        for (int half = 0; half < 2; half++) {
            const Half *here = packed + (2 * p + half) * length, *there[MAX_SIDES];
            for (int side = 0; side < level->sides; side++) {
                Half *spare = (Half *)spare_line(level, side);
                const int32_t *slots = sources_of(level, side, p) + half * HALF;
                if (routes[side] == NOWHERE) there[side] = here;
                else if (routes[side] >= 0 && 2 * routes[side] < halves)
                    there[side] = packed + (2 * routes[side] + half) * length;
                else collect(level, slots, x, ghosts, length, spare), there[side] = spare;
            }
            multiply_half(level, K, nodes, p, half, here, there, y);
        }
    }
}

KERNEL void multiply_doubles(const Level *level, const double *x, const double *ghosts,
                             Half *packed, double *y) {
    SPECIALISED(multiply, level, x, ghosts, packed, y);
}
