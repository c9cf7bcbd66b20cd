/* Setting a level's coefficients. */

#include <math.h>

#include "transposes.h"

enum { RUN_VALUES = 256 };

/* One entry of a stencil, as doubles by [point][node]; NULL if it is zero. */
typedef const double *Values;

typedef double Quad __attribute__((vector_size(32), aligned(8), may_alias));

INLINE int any(const Indices *flags) {
    typedef int64_t Words __attribute__((vector_size(sizeof(Indices))));
    const Words words = (Words)*flags;
    return (words[0] | words[1] | words[2] | words[3]) != 0;
}

/* Write the sum of these entries to every `stride`-th place of a line, in the lanes of a slab. */
INLINE void set_line(const Values *terms, int count, const int64_t *starts, const Indices *in_slab,
                     int64_t length, int64_t stride, Lanes *line) {
    for (int64_t n = 0; n < length && length >= LANES; n += LANES) {
        if (n > length - LANES) n = length - LANES;
        Lanes v[LANES];
        UNROLLED for (int l = 0; l < LANES; l++) {
            Quad low = {0}, high = {0};
            for (int t = 0; t < count; t++) {
                const Quad *values = (const Quad *)(terms[t] + starts[l] + n);
                low += values[0], high += values[1];
            }
            v[l] = (Lanes){low[0], low[1], low[2], low[3], high[0], high[1], high[2], high[3]};
        }
        transpose(v);
        UNROLLED for (int l = 0; l < LANES; l++) {
            Lanes *to = line + (n + l) * stride;
            *to = (Lanes)(((Indices)*to & ~*in_slab) | ((Indices)v[l] & *in_slab));
        }
    }
    for (int64_t n = 0; n < length && length < LANES; n++) {
        Quad low = {0}, high = {0};
        for (int t = 0; t < count; t++) {
            const double *v = terms[t] + n;
            low += (Quad){v[starts[0]], v[starts[1]], v[starts[2]], v[starts[3]]};
            high += (Quad){v[starts[4]], v[starts[5]], v[starts[6]], v[starts[7]]};
        }
        const Lanes v = {low[0], low[1], low[2], low[3], high[0], high[1], high[2], high[3]};
        Lanes *to = line + n * stride;
        *to = (Lanes)(((Indices)*to & ~*in_slab) | ((Indices)v & *in_slab));
    }
}

/* Whether a link towards no neighbour has a value. One that is not finite fails the solve later. */
INLINE int leads_nowhere(const Level *level, int side, int64_t p, const Indices *in_slab) {
    const int32_t *sources = sources_of(level, side, p);
    const Indices at_edge = (*(const Indices *)sources == NOWHERE) & *in_slab;
    if (!any(&at_edge)) return 0;
    const float *links = (const float *)links_of(level, side, p);
    for (int l = 0; l < LANES; l++)
        for (int64_t i = 0; at_edge[l] && i < level->nodes * level->populations * LINK; i++)
            if (links[i * LANES + l] != 0 && isfinite(links[i * LANES + l])) return 1;
    return 0;
}

/* How many packs from p on continue each lane's values in the slab, as long as they fit in cache. */
INLINE int64_t run_from(const Level *level, int64_t p, int64_t last_pack, int32_t first,
                        int32_t last, const Indices *in_slab) {
    const Indices *points = (const Indices *)level->points + p;
    const int64_t most = RUN_VALUES / (level->nodes * level->populations);
    int32_t run = 1;
    for (; run < most && p + run < last_pack; run++) {
        const Indices next = points[run], is_inside = (next >= first) & (next < last);
        const Indices breaks = (is_inside ^ *in_slab) | (*in_slab & (next != points[0] + run));
        if (any(&breaks)) break;
    }
    return run;
}

/* Take the rows of the points from `first` to before `last`, which lie in the packs from
 * `first_pack` to before `last_pack`. The entries are by [row][column] at the centre, and by
 * [side][population][LINK]. Returns whether a link leads out of the box. */
KERNEL int set_rows(const Level *level, int64_t first, int64_t last, int64_t first_pack,
                    int64_t last_pack, const Values *centre, const Values *links) {
    const int64_t nodes = level->nodes, K = level->populations, F = 2 * K;
    const unsigned mode = flush_denormals();
    int is_lost = 0;
    for (int64_t p = first_pack, run; p < last_pack; p += run) {
        const Indices points = ((const Indices *)level->points)[p];
        const Indices in_slab = (points >= (int32_t)first) & (points < (int32_t)last);
        run = run_from(level, p, last_pack, first, last, &in_slab);
        if (!any(&in_slab)) continue;
        int64_t starts[LANES];
        for (int l = 0; l < LANES; l++) starts[l] = in_slab[l] ? (points[l] - first) * nodes : 0;
        for (int row = 0; row < F; row++)
            for (int column = 0; column < F; column++) {
                Values terms[MAX_SIDES + 1] = {centre[row * F + column]};
                int count = terms[0] != NULL;
                const int has_links = row / 2 == column / 2 && column <= row;
                const int link = row / 2 * LINK + row % 2 + column % 2;
                for (int side = 0; side < level->sides && has_links; side++) {
                    const Values *values = links + side * K * LINK + link;
                    Lanes *line = links_of(level, side, p) + link;
                    if (*values) set_line(values, 1, starts, &in_slab, run * nodes, K * LINK, line);
                    else set_line(values, 0, starts, &in_slab, run * nodes, K * LINK, line);
                    if (*values) terms[count++] = *values;
                }
                Lanes *sums = level->row_sums + p * nodes * F * F + row * F + column;
                set_line(terms, count, starts, &in_slab, run * nodes, F * F, sums);
            }
        for (int64_t q = p; q < p + run; q++)
            for (int side = 0; side < level->sides; side++)
                is_lost |= leads_nowhere(level, side, q, &in_slab);
    }
    restore(mode);
    return is_lost;
}

/* Give these slots the rows of the identity. */
void set_identity(const Level *level, int64_t count, const int32_t *slots) {
    const int64_t F = 2 * level->populations, length = level->nodes * F * F;
    for (int64_t s = 0; s < count; s++) {
        float *sums = (float *)(level->row_sums + slots[s] / LANES * length) + slots[s] % LANES;
        for (int64_t n = 0; n < level->nodes; n++)
            for (int row = 0; row < F; row++)
                for (int column = 0; column < F; column++, sums += LANES) *sums = row == column;
    }
}

/* Take this share off the diffusive part of one side's links, which summing rows overstates. */
KERNEL void reduce_diffusion(const Level *level, int64_t side, float share) {
    const unsigned mode = flush_denormals();
    Lanes *link = links_of(level, side, 0);
    for (int64_t i = 0; i < level->packs * level->nodes * level->populations; i++, link += LINK) {
        const Indices is_uu = link[UU] > link[MM];
        const Indices both_ways = (is_uu & (Indices)link[UU]) | (~is_uu & (Indices)link[MM]);
        const Lanes excess = share * (Lanes)(both_ways & ((Lanes)both_ways < 0));
        link[UU] -= excess, link[MU] *= 1 - share, link[MM] -= excess;
    }
    restore(mode);
}
