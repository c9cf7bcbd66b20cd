/* The inner loops of multigrid, on one level of one rank. They know nothing of the game.
 *
 * A level is a star stencil in space-time over K populations. Each point holds a line of time steps,
 * on which U looks forward and M looks back. Coefficients are single precision, since these loops
 * wait for memory. They multiply differences between neighbours, so that rounding them does not
 * disturb smooth vectors, however large the viscosity is on a fine grid.
 */

#include <stdint.h>
#include <string.h>
#ifdef __SSE__
#include <xmmintrin.h>
#endif

/* Compile for current and for old processors; the loader picks. */
#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__) && __GNUC__ >= 12
#define KERNEL __attribute__((target_clones("arch=x86-64-v3", "default")))
#else
#define KERNEL
#endif
#define INLINE static inline __attribute__((always_inline))

/* A constant number of sides lets the compiler unroll the loops over them. */
#define FOR_CONSTANT_SIDES(function, level, ...)                 \
    do {                                                         \
        unsigned mode = flush_denormals();                       \
        if (level->sides == 2) function(level, 2, __VA_ARGS__);  \
        if (level->sides == 4) function(level, 4, __VA_ARGS__);  \
        if (level->sides == 6) function(level, 6, __VA_ARGS__);  \
        restore(mode);                                           \
    } while (0)

typedef struct { double u, m; } Pair;
typedef struct { float u, m; } SmallPair;
typedef struct { float uu, mu, mm; } Link;      /* HJB does not see a neighbour's M */
typedef struct { float uu, um, mu, mm; } Block;

typedef struct {
    int64_t points, steps, sides, populations;
    const int32_t *neighbours; /* [point][side]: itself if there is none, >= points for a ghost */
    const float *time_links;   /* [point]: 1/dt times the unknowns that it stands for */
    Block *row_sums;           /* [point][step]: the centre plus all links in space */
    Link *links;               /* [side][point][step] */
    Block *pivots;             /* [point][step]: inverted */
    SmallPair *work;           /* [point][step] */
} Level;

/* The far tails of a density are denormal in single precision, which some processors crawl on. */
INLINE unsigned flush_denormals(void) {
#ifdef __SSE__
    unsigned mode = _mm_getcsr();
    _mm_setcsr(mode | 0x8040);
    return mode;
#else
    return 0;
#endif
}

INLINE void restore(unsigned mode) {
#ifdef __SSE__
    _mm_setcsr(mode);
#else
    (void)mode;
#endif
}

INLINE Link *line_of(const Level *level, int side, int64_t point) {
    return level->links + (side * level->points + point) * level->steps * level->populations;
}

INLINE void multiply(const Level *level, const int sides, const Pair *x, const Pair *ghosts,
                     Pair *y) {
    const int64_t points = level->points, steps = level->steps;
    for (int64_t p = 0; p < points; p++) {
        const Pair *here = x + p * steps, *there[6];
        const Link *links[6];
        for (int k = 0; k < sides; k++) {
            int64_t q = level->neighbours[p * sides + k];
            there[k] = q < points ? x + q * steps : ghosts + (q - points) * steps;
            links[k] = line_of(level, k, p);
        }
        const Block *sums = level->row_sums + p * steps;
        const double rate = level->time_links[p];
        Pair *restrict out = y + p * steps;
        for (int64_t n = 0; n < steps; n++) {
            const double u = here[n].u, m = here[n].m;
            double hjb = sums[n].uu * u + sums[n].um * m, fp = sums[n].mu * u + sums[n].mm * m;
            for (int k = 0; k < sides; k++) {
                const double du = there[k][n].u - u, dm = there[k][n].m - m;
                hjb += links[k][n].uu * du;
                fp += links[k][n].mu * du + links[k][n].mm * dm;
            }
            out[n].u = n + 1 < steps ? hjb - rate * here[n + 1].u : hjb;
            out[n].m = n > 0 ? fp - rate * here[n - 1].m : fp;
        }
    }
}

#include "populations.h"

/* y = A x. */
KERNEL void level_multiply(const Level *level, const Pair *x, const Pair *ghosts, Pair *y) {
    if (level->populations > 1) FOR_POPULATIONS(multiply_many, level, x, ghosts, y);
    else FOR_CONSTANT_SIDES(multiply, level, x, ghosts, y);
}

/* Subtract from a line's blocks what eliminating the earlier point q leaves on them. */
INLINE void eliminate(const Level *level, int side, int64_t p, int64_t q, Block *restrict blocks) {
    const Link *to = line_of(level, side, p), *back = line_of(level, side ^ 1, q);
    const Block *pivots = level->pivots + q * level->steps;
    for (int64_t n = 0; n < level->steps; n++) {
        const Block e = pivots[n];
        const float uu = e.uu * back[n].uu + e.um * back[n].mu, um = e.um * back[n].mm;
        const float mu = e.mu * back[n].uu + e.mm * back[n].mu, mm = e.mm * back[n].mm;
        blocks[n].uu -= to[n].uu * uu;
        blocks[n].um -= to[n].uu * um;
        blocks[n].mu -= to[n].mu * uu + to[n].mm * mu;
        blocks[n].mm -= to[n].mu * um + to[n].mm * mm;
    }
}

INLINE void factor(const Level *level, const int sides, float damping) {
    const int64_t steps = level->steps;
    for (int64_t p = 0; p < level->points; p++) {
        Block *restrict blocks = level->pivots + p * steps;
        memcpy(blocks, level->row_sums + p * steps, steps * sizeof(Block));
        for (int k = 0; k < sides; k++) {
            const int64_t q = level->neighbours[p * sides + k];
            const Link *links = line_of(level, k, p);
            for (int64_t n = 0; n < steps && q != p; n++) {
                blocks[n].uu -= (1 + damping) * links[n].uu;
                blocks[n].mu -= (1 + damping) * links[n].mu;
                blocks[n].mm -= (1 + damping) * links[n].mm;
            }
            if (q < p) eliminate(level, k, p, q, blocks);
        }
        const float rate = level->time_links[p];
        float earlier = 0;
        for (int64_t n = 0; n < steps; n++) {
            const Block b = blocks[n];
            const float mu = b.mu - rate * rate * earlier;
            const float scale = 1 / (b.uu * b.mm - b.um * mu);
            earlier = -mu * scale;
            blocks[n] = (Block){b.mm * scale, -b.um * scale, earlier, b.uu * scale};
        }
    }
}

/* An incomplete factorisation that is exact along each time line. `damping` adds that share of
 * the links to the diagonal, which keeps the smoother stable where the flow is fast. */
KERNEL void level_factor(const Level *level, float damping) {
    if (level->populations > 1) FOR_POPULATIONS(factor_many, level, damping);
    else FOR_CONSTANT_SIDES(factor, level, damping);
}

/* Subtract what the solved neighbour q contributes to the line z of point p. */
INLINE void subtract(const Level *level, int side, int64_t p, int64_t q, SmallPair *restrict z) {
    const Link *links = line_of(level, side, p);
    const SmallPair *solved = level->work + q * level->steps;
    for (int64_t n = 0; n < level->steps; n++) {
        z[n].u -= links[n].uu * solved[n].u;
        z[n].m -= links[n].mu * solved[n].u + links[n].mm * solved[n].m;
    }
}

/* Solve point p's block-tridiagonal system in time, in place. */
INLINE void solve_line(const Level *level, int64_t p, SmallPair *restrict z) {
    const Block *pivots = level->pivots + p * level->steps;
    const float rate = level->time_links[p];
    float m = 0, u = 0;
    for (int64_t n = 0; n < level->steps; n++) {
        const Block e = pivots[n];
        /* Grouped so that each step waits on the last for one operation only. */
        const float own_u = e.uu * z[n].u + e.um * z[n].m, own_m = e.mu * z[n].u + e.mm * z[n].m;
        z[n].u = (e.um * rate) * m + own_u;
        z[n].m = m = (e.mm * rate) * m + own_m;
    }
    for (int64_t n = level->steps - 1; n >= 0; n--) {
        z[n].m += (pivots[n].mu * rate) * u;
        z[n].u = u = (pivots[n].uu * rate) * u + z[n].u;
    }
}

INLINE void smooth(const Level *level, const int sides, const Pair *right, Pair *x) {
    const int64_t points = level->points, steps = level->steps;
    for (int64_t p = 0; p < points; p++) {
        SmallPair *z = level->work + p * steps;
        for (int64_t n = 0; n < steps; n++)
            z[n] = (SmallPair){right[p * steps + n].u, right[p * steps + n].m};
        for (int k = 0; k < sides; k++) {
            const int64_t q = level->neighbours[p * sides + k];
            if (q < p) subtract(level, k, p, q, z);
        }
        solve_line(level, p, z);
    }
    SmallPair *z = level->work + points * steps; /* a spare line */
    for (int64_t p = points - 1; p >= 0; p--) {
        memset(z, 0, steps * sizeof(SmallPair));
        for (int k = 0; k < sides; k++) {
            const int64_t q = level->neighbours[p * sides + k];
            if (q > p && q < points) subtract(level, k, p, q, z);
        }
        solve_line(level, p, z);
        SmallPair *restrict solved = level->work + p * steps;
        for (int64_t n = 0; n < steps; n++) {
            solved[n] = (SmallPair){solved[n].u + z[n].u, solved[n].m + z[n].m};
            x[p * steps + n] = (Pair){solved[n].u, solved[n].m};
        }
    }
}

/* Apply the factorisation: a sweep over this rank's points, and one back. */
KERNEL void level_smooth(const Level *level, const Pair *right, Pair *x) {
    if (level->populations > 1) FOR_POPULATIONS(smooth_many, level, right, x);
    else FOR_CONSTANT_SIDES(smooth, level, right, x);
}

INLINE void coarsen(const Level *fine, const int sides, const Level *coarse,
                    const int32_t *parents, const float *relief) {
    const int64_t steps = fine->steps * fine->populations, blocks = steps * fine->populations;
    memset(coarse->row_sums, 0, coarse->points * blocks * sizeof(Block));
    memset(coarse->links, 0, sides * coarse->points * steps * sizeof(Link));
    for (int64_t p = 0; p < fine->points; p++) {
        if (parents[p] < 0) continue;
        float *restrict sums = &coarse->row_sums[parents[p] * blocks].uu;
        const float *own = &fine->row_sums[p * blocks].uu;
        for (int64_t i = 0; i < 4 * blocks; i++) sums[i] += own[i];
        for (int k = 0; k < sides; k++) {
            const int64_t q = fine->neighbours[p * sides + k];
            if (q < fine->points && parents[q] == parents[p]) continue;
            float *restrict merged = &line_of(coarse, k, parents[p])->uu;
            own = &line_of(fine, k, p)->uu;
            for (int64_t i = 0; i < 3 * steps; i++) merged[i] += own[i];
        }
    }
    for (int k = 0; k < sides; k++) {
        Link *links = line_of(coarse, k, 0);
        for (int64_t i = 0; i < coarse->points * steps; i++) {
            const float both_ways = links[i].uu > links[i].mm ? links[i].uu : links[i].mm;
            const float excess = both_ways < 0 ? relief[k / 2] * both_ways : 0;
            links[i] = (Link){links[i].uu - excess, (1 - relief[k / 2]) * links[i].mu,
                              links[i].mm - excess};
        }
    }
}

/* Sum each point's rows into its parent's; a parent below zero drops them. Then take the share
 * `relief[axis]` off the diffusive part of each link, which summing overstates. */
KERNEL void level_coarsen(const Level *fine, const Level *coarse, const int32_t *parents,
                          const float *relief) {
    FOR_CONSTANT_SIDES(coarsen, fine, coarse, parents, relief);
}
