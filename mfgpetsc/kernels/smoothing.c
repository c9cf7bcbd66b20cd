/* The loops of a multigrid cycle, on packed vectors in single precision.
 *
 * With the factors of factorisation.c, smoothing a residual r gives the correction z by
 *
 *     w = inv(D) (r - L w)    in a sweep forward,    z = w - inv(D) U z    in a sweep back.
 */

#include "transposes.h"

/* The links of one pack on some of its sides, and the lines of the neighbours there. */
typedef struct {
    int count;
    const Lanes *links[MAX_SIDES], *values[MAX_SIDES];
} Star;

INLINE void find_star(const Level *level, int64_t p, int64_t first, int64_t last, const Lanes *x,
                      const float *ghosts, int64_t length, Star *star) {
    int count = 0;
    for (int side = 0; side < level->sides; side++) {
        Lanes *spare = spare_line(level, 1 + count);
        const Lanes *values = neighbours(level, side, p, first, last, x, ghosts, length, spare);
        if (!values) continue;
        star->links[count] = links_of(level, side, p), star->values[count++] = values;
    }
    star->count = count;
}

INLINE void prefetch(const Lanes *line, int64_t length) {
    for (int64_t i = 0; i < length; i += 2) __builtin_prefetch(line + i);
}

/* out = b - A x on one pack, or A x if there is no b. */
INLINE void residual_line(const Level *level, const int K, const int64_t nodes, int64_t p,
                          const Lanes *b, const Lanes *x, const float *ghosts,
                          Lanes *restrict out) {
    const int64_t F = 2 * K, length = nodes * F;
    Star star;
    find_star(level, p, 0, level->packs, x, ghosts, length, &star);
    const Lanes *here = x + p * length, *sums = level->row_sums + p * length * F;
    const Rates rates = rates_of(level, p);
    for (int64_t n = 0; n < nodes; n++)
        for (int k = 0; k < K; k++, sums += 2 * F) {
            const int64_t i = n * F + 2 * k;
            Lanes hjb = {0}, fp = {0};
            if (n + 1 < nodes) hjb = -RATE(rates, n, k) * here[i + F];
            if (n > 0) fp = -RATE(rates, n - 1, k) * here[i + 1 - F];
            for (int j = 0; j < F; j++)
                hjb += sums[j] * here[n * F + j], fp += sums[F + j] * here[n * F + j];
            for (int s = 0; s < star.count; s++) {
                const Lanes *link = star.links[s] + (n * K + k) * LINK;
                const Lanes du = star.values[s][i] - here[i];
                const Lanes dm = star.values[s][i + 1] - here[i + 1];
                hjb += link[UU] * du, fp += link[MU] * du + link[MM] * dm;
            }
            out[i] = b ? b[p * length + i] - hjb : hjb;
            out[i + 1] = b ? b[p * length + i + 1] - fp : fp;
        }
}

/* Eliminate forward in time: z = the first half of inv(D) (scale * right - the star's links). */
INLINE void eliminate_line(const Level *level, const int K, const int64_t nodes, int64_t p,
                           const Star *star, const Lanes *right, float scale, Lanes *z) {
    const int64_t F = 2 * K;
    const Lanes *pivot = level->pivots + p * nodes * F * F;
    const Rates rates = rates_of(level, p);
    Lanes sum[F], earlier[K];
    for (int k = 0; k < K; k++) earlier[k] = (Lanes){0};
    /* The processor does not foresee a sweep back over packs whose lines are read forward. */
    const int fetches = nodes > 1 && !right && p > 0;
    for (int64_t n = 0; n < nodes; n++) {
        if (fetches) prefetch(pivot - nodes * F * F, F * F);
        for (int k = 0; k < K; k++) {
            const int64_t i = n * F + 2 * k;
            Lanes u = {0}, m = {0};
            if (right) u = scale * right[i], m = scale * right[i + 1];
            for (int s = 0; s < star->count; s++) {
                const Lanes *link = star->links[s] + (n * K + k) * LINK, *v = star->values[s] + i;
                if (fetches) prefetch(link - nodes * K * LINK, LINK);
                u -= link[UU] * v[0], m -= link[MU] * v[0] + link[MM] * v[1];
            }
            sum[2 * k] = u, sum[2 * k + 1] = m + RATE(rates, n - (n > 0), k) * earlier[k];
        }
        for (int row = 0; row < F; row++, pivot += F) {
            Lanes value = pivot[0] * sum[0];
            for (int j = 1; j < F; j++) value += pivot[j] * sum[j];
            z[n * F + row] = value;
            if (row % 2) earlier[row / 2] = value;
        }
    }
}

/* Substitute back in time, which finishes inv(D). The result replaces w, or is added to it; the
 * new w is then added to x, if that is given. */
INLINE void substitute_line(const Level *level, const int K, const int64_t nodes, int64_t p,
                            const Lanes *z, const int adds, Lanes *w, Lanes *x) {
    const int64_t F = 2 * K;
    const Rates rates = rates_of(level, p);
    Lanes later[K], values[F];
    for (int k = 0; k < K; k++) later[k] = (Lanes){0};
    for (int64_t n = nodes - 1; n >= 0; n--) {
        const Lanes *pivot = level->pivots + (p * nodes + n) * F * F;
        if (nodes > 1 && adds && p > 0) prefetch(w + (n - nodes) * F, F);
        if (nodes > 1 && x && p > 0) prefetch(x + (n - nodes) * F, F);
        for (int row = 0; row < F; row++) {
            Lanes value = z[n * F + row];
            for (int k = 0; k < K && nodes > 1; k++)
                value += (RATE(rates, n, k) * pivot[row * F + 2 * k]) * later[k];
            values[row] = value;
            if (adds) value += w[n * F + row];
            w[n * F + row] = value;
            if (x) x[n * F + row] += value;
        }
        for (int k = 0; k < K; k++) later[k] = values[2 * k];
    }
}

INLINE void sweep_forward(const Level *level, const int K, const int64_t nodes, float scale,
                          const Lanes *b, const Lanes *x, const float *ghosts, Lanes *w) {
    const int64_t length = nodes * 2 * K;
    Lanes *z = spare_line(level, 0);
    for (int64_t p = 0; p < level->packs; p++) {
        Star star;
        if (x) residual_line(level, K, nodes, p, b, x, ghosts, z);
        find_star(level, p, 0, p, w, NULL, length, &star);
        eliminate_line(level, K, nodes, p, &star, x ? z : b + p * length, scale, z);
        substitute_line(level, K, nodes, p, z, 0, w + p * length, NULL);
    }
}

INLINE void sweep_back(const Level *level, const int K, const int64_t nodes, Lanes *w, Lanes *x) {
    const int64_t length = nodes * 2 * K;
    Lanes *z = spare_line(level, 0);
    for (int64_t p = level->packs - 1; p >= 0; p--) {
        Star star;
        find_star(level, p, p + 1, level->packs, w, NULL, length, &star);
        eliminate_line(level, K, nodes, p, &star, NULL, 0, z);
        substitute_line(level, K, nodes, p, z, 1, w + p * length, x ? x + p * length : NULL);
    }
}

/* w = scale * the smoothed residual of x, which is then added to x. With no x, it is that of b. */
KERNEL void smooth(const Level *level, float scale, const Lanes *b, Lanes *x, const float *ghosts,
                   Lanes *w) {
    SPECIALISED(sweep_forward, level, scale, b, x, ghosts, w);
    SPECIALISED(sweep_back, level, w, x);
}

INLINE void restrict_packs(const Level *level, const int K, const int64_t nodes, const Lanes *b,
                           const Lanes *x, const float *ghosts, const int32_t *parents,
                           float *coarse) {
    for (int64_t p = 0; p < level->packs; p++) {
        residual_line(level, K, nodes, p, b, x, ghosts, spare_line(level, 0));
        write_lines(parents + p * LANES, spare_line(level, 0), nodes * 2 * K, 0, coarse);
    }
}

/* Add each slot's b - A x to its parent's line in `coarse`, which is ordered by points. */
KERNEL void restrict_residual(const Level *level, const Lanes *b, const Lanes *x,
                              const float *ghosts, const int32_t *parents, float *coarse) {
    SPECIALISED(restrict_packs, level, b, x, ghosts, parents, coarse);
}

INLINE void multiply_packs(const Level *level, const int K, const int64_t nodes, const Lanes *x,
                           const float *ghosts, Lanes *y) {
    for (int64_t p = 0; p < level->packs; p++)
        residual_line(level, K, nodes, p, NULL, x, ghosts, y + p * nodes * 2 * K);
}

KERNEL void multiply_packed(const Level *level, const Lanes *x, const float *ghosts, Lanes *y) {
    SPECIALISED(multiply_packs, level, x, ghosts, y);
}
