/* The incomplete factorisation A ~ (D + L) inv(D) (D + U), which is exact along each time line.
 *
 * L and U are the links to earlier and to later packs. D is block tridiagonal in time at each
 * point, and is held as the inverted pivots of its own LU.
 */

#include <float.h>
#include <math.h>

#include "packs.h"

/* c = a b or c -= a b, for 2x2 blocks within matrices whose rows are F long. */
INLINE void block_product(const int F, const Lanes *a, const Lanes *b, int subtracts, Lanes *c) {
    const Lanes uu = a[0] * b[0] + a[1] * b[F], um = a[0] * b[1] + a[1] * b[F + 1];
    const Lanes mu = a[F] * b[0] + a[F + 1] * b[F], mm = a[F] * b[1] + a[F + 1] * b[F + 1];
    if (subtracts) c[0] -= uu, c[1] -= um, c[F] -= mu, c[F + 1] -= mm;
    else c[0] = uu, c[1] = um, c[F] = mu, c[F + 1] = mm;
}

/* Gauss-Jordan in place, with a population's 2x2 block as the pivot. */
INLINE void invert(const int K, Lanes *a) {
    const int F = 2 * K;
    for (int k = 0; k < F; k += 2) {
        Lanes *row = a + k * F, *e = row + k;
        const Lanes scale = 1 / (e[0] * e[F + 1] - e[1] * e[F]), uu = e[0];
        e[0] = scale * e[F + 1], e[1] *= -scale, e[F] *= -scale, e[F + 1] = scale * uu;
        for (int j = 0; j < F; j += 2)
            if (j != k) block_product(F, e, row + j, 0, row + j);
        for (int i = 0; i < F; i += 2) {
            if (i == k) continue;
            Lanes *share = a + i * F + k;
            for (int j = 0; j < F; j += 2)
                if (j != k) block_product(F, share, row + j, 1, a + i * F + j);
            block_product(F, share, e, 0, share);
            for (int j = 0; j < 2; j++) share[j] = -share[j], share[F + j] = -share[F + j];
        }
    }
}

/* Subtract from a block what eliminating an earlier neighbour leaves on it. */
INLINE void eliminate(const int K, const Lanes *to, const Lanes *pivot, const Lanes *back,
                      Lanes *restrict block) {
    const int F = 2 * K;
    for (int k = 0; k < K; k++)
        for (int l = 0; l < K; l++) {
            const Lanes *e = pivot + 2 * (k * F + l), *t = to + k * LINK, *b = back + l * LINK;
            const Lanes uu = e[0] * b[UU] + e[1] * b[MU], um = e[1] * b[MM];
            const Lanes mu = e[F] * b[UU] + e[F + 1] * b[MU], mm = e[F + 1] * b[MM];
            Lanes *a = block + 2 * (k * F + l);
            a[0] -= t[UU] * uu, a[1] -= t[UU] * um;
            a[F] -= t[MU] * uu + t[MM] * mu, a[F + 1] -= t[MU] * um + t[MM] * mm;
        }
}

/* The share of a block's determinant that comes from crowding, and not from the flow. */
INLINE Lanes stiff_share(Lanes crowding, Lanes flow) {
    Lanes share;
    for (int l = 0; l < LANES; l++)
        share[l] = fabsf(crowding[l]) / (fabsf(crowding[l]) + fabsf(flow[l]) + FLT_MIN);
    return share;
}

INLINE void factor_packs(const Level *level, const int K, const int64_t nodes, float damping,
                         float stiff_damping) {
    const int64_t F = 2 * K, size = F * F, width = K * LINK;
    for (int64_t p = 0; p < level->packs; p++) {
        Lanes *blocks = level->pivots + p * nodes * size;
        for (int64_t n = 0; n < nodes; n++) {
            Lanes *a = blocks + n * size;
            for (int i = 0; i < size; i++) a[i] = level->row_sums[(p * nodes + n) * size + i];
            for (int k = 0; k < K; k++, a += 2 * F + 2) {
                Lanes uu = {0}, mu = {0}, mm = {0};
                for (int side = 0; side < level->sides; side++) {
                    const Lanes *link = links_of(level, side, p) + n * width + k * LINK;
                    uu += link[UU], mu += link[MU], mm += link[MM];
                }
                a[0] -= (1 + damping) * uu;
                a[F] -= (1 + damping) * mu, a[F + 1] -= (1 + damping) * mm;
                if (stiff_damping)
                    a[F] -= stiff_damping * stiff_share(a[1] * mu, a[0] * a[F + 1]) * mu;
            }
        }
        for (int side = 0; side < level->sides; side++) {
            const Lanes *pivots = neighbours(level, side, p, 0, p, level->pivots, NULL,
                                             nodes * size, spare_line(level, 0));
            if (!pivots) continue;
            const Lanes *to = links_of(level, side, p);
            const Lanes *back = neighbours(level, side, p, 0, p, links_of(level, side ^ 1, 0),
                                           NULL, nodes * width, spare_line(level, 1));
            for (int64_t n = 0; n < nodes; n++)
                eliminate(K, to + n * width, pivots + n * size, back + n * width, blocks + n * size);
        }
        const Rates rates = rates_of(level, p);
        for (int64_t n = 0; n < nodes; n++) {
            Lanes *a = blocks + n * size;
            for (int m = 1; m < F && n > 0; m += 2)
                for (int u = 0; u < F; u += 2)
                    a[m * F + u] -= RATE(rates, n - 1, m / 2) * a[m * F + u - size] *
                                    RATE(rates, n - 1, u / 2);
            invert(K, a);
        }
    }
}

/* `damping` adds that share of the links to the diagonal, which keeps the smoother stable where
 * the flow is fast. The links MU take up to `stiff_damping` more, where the crowd is stiff. */
KERNEL void factor(const Level *level, float damping, float stiff_damping) {
    SPECIALISED(factor_packs, level, damping, stiff_damping);
}
