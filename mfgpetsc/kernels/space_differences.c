/* The jumps to neighbours: their slopes, their fluxes and the derivatives of both.
 *
 * The formulas are those of scheme/space_differences.py and scheme/equations.py. `correction` is
 * the share of the second-order parts, and 0 at order 1. Arrays of Links and Jumps go by side.
 */

#include <math.h>

#include "limiter.h"

typedef struct {
    Field slope, flux, diffusion, ahead, behind;
} Link;

/* The derivatives of the Hamiltonian in the slopes towards one side. */
typedef struct {
    Field speed;     /* in the upwind slope */
    Field compact;   /* in the slope that diffusion takes at order 2 */
    Field curvature; /* the speed's derivative in the upwind slope */
    Field crowding;  /* M times the speed's derivative in M at the same point */
} Jump;

/* What the terms give towards one side, apart from the mobility. */
typedef struct {
    Field fixed, compact;    /* speeds whose products with their slopes are still to be added */
    Field chosen, curvature; /* the sums over all other terms */
} Given;

INLINE double positive_part(double x) { return x < 0 ? 0 : x; }

/* The ratio of a + (a - b)/2 to a. */
INLINE double extrapolation_ratio(double a, double b) { return 1.5 - 0.5 * ratio(b, a); }

/* That extrapolation, limited, with this share of it mixed with a: its ratio to a, less 1. */
INLINE double extrapolation_gain(double a, double b, double share) {
    return (limited(extrapolation_ratio(a, b), LOW_IN_SPACE) - 1) * share;
}

/* Its derivatives in a and in b. */
INLINE void extrapolation_weights(double a, double b, double share, double *of_a, double *of_b) {
    const LimiterWeights weights = limiter_weights(extrapolation_ratio(a, b), LOW_IN_SPACE);
    *of_a = 1 + share * (1.5 * weights.of_estimate + weights.of_base - 1);
    *of_b = -0.5 * share * weights.of_estimate;
}

INLINE void slope_towards(const Link *links, const Field *u, const Chunk *chunk, int side,
                          double correction, double *slope) {
    Buffer buffers[5];
    const double *here = values_of(u, chunk, buffers[0]);
    const double *there = values_towards(u, chunk, side, 1, buffers[1]);
    const double *scale = values_of(&links[side].slope, chunk, buffers[2]);
    if (!correction) {
        EACH(i, chunk) slope[i] = (here[i] - there[i]) * scale[i];
        return;
    }
    const double *beyond = values_towards(u, chunk, side, 2, buffers[3]);
    const double *ahead = values_of(&links[side].ahead, chunk, buffers[4]);
    EACH(i, chunk) {
        const double own = here[i] - there[i], plain = own * scale[i];
        const double gain = extrapolation_gain(own, there[i] - beyond[i], correction * ahead[i]);
        slope[i] = plain + plain * gain;
    }
}

/* On the ring: the slope towards one side. */
ARITHMETIC_KERNEL
void upwind_slope(const Block *block, const Link *links, const Field *u, double correction,
                  int64_t side, double *slope) {
    EACH_CHUNK(chunk, block) slope_towards(links, u, chunk, side, correction, slope + chunk->start);
}

/* On the ring: Godunov's p, raised to `floor`. */
ARITHMETIC_KERNEL
void upwind_norm(const Block *block, const Link *links, const Field *u, double correction,
                 double floor, double *norm) {
    const double least = floor * floor;
    Buffer slope, square;
    EACH_CHUNK(chunk, block) {
        EACH(i, chunk) square[i] = 0;
        for (int side = 0; side < 2 * block->dim; side++) {
            slope_towards(links, u, chunk, side, correction, slope);
            EACH(i, chunk) square[i] += positive_part(slope[i]) * positive_part(slope[i]);
        }
        EACH(i, chunk) norm[chunk->start + i] = sqrt(square[i] < least ? least : square[i]);
    }
}

/* Add a side's compact speed times its slope to the value. */
INLINE void add_compact_value(const Link *link, const Field *u, const Field *compact,
                              const Chunk *chunk, int side, double *value) {
    Buffer buffers[4];
    const double *speed = values_of(compact, chunk, buffers[0]);
    const double *scale = values_of(&link->diffusion, chunk, buffers[1]);
    const double *here = values_of(u, chunk, buffers[2]);
    const double *there = values_towards(u, chunk, side, 1, buffers[3]);
    EACH(i, chunk) value[i] += speed[i] * ((here[i] - there[i]) * scale[i]);
}

/* On the ring: add up the terms. `fields` has U, the mobility, and the value of all but the fixed
 * speeds. The outputs are the value, speeds[side] and curvatures[side]; the first and the last may
 * be NULL. */
ARITHMETIC_KERNEL
void sum_terms(const Block *block, const Link *links, const Field *fields,
               const Given *given, double correction, double *value, double *speeds,
               double *curvatures) {
    const Field *u = fields;
    Buffer slope, buffers[3];
    EACH_CHUNK(chunk, block) {
        const double *mobility = values_of(fields + 1, chunk, buffers[0]);
        double *sum = value ? value + chunk->start : NULL;
        if (sum) memcpy(sum, values_of(fields + 2, chunk, buffers[1]), chunk->count * sizeof *sum);
        for (int side = 0; side < 2 * block->dim; side++) {
            const int64_t start = side * size_of(block) + chunk->start;
            const double *fixed = values_of(&given[side].fixed, chunk, buffers[1]);
            const double *chosen = values_of(&given[side].chosen, chunk, buffers[2]);
            slope_towards(links, u, chunk, side, correction, slope);
            EACH(i, chunk)
                speeds[start + i] = mobility[i] * positive_part(slope[i]) + fixed[i] + chosen[i];
            if (curvatures) {
                const double *other = values_of(&given[side].curvature, chunk, buffers[2]);
                /* Of two equal neighbours, the one down the axis counts as the higher. */
                const double at_a_tie = side % 2 ? 0 : 1;
                EACH(i, chunk) {
                    const double is_upwind = slope[i] > 0 ? 1 : slope[i] == 0 ? at_a_tie : 0;
                    curvatures[start + i] = mobility[i] * is_upwind + other[i];
                }
            }
            if (sum && !is_zero(&given[side].fixed)) EACH(i, chunk) sum[i] += fixed[i] * slope[i];
            if (sum && !is_zero(&given[side].compact))
                add_compact_value(links + side, u, &given[side].compact, chunk, side, sum);
        }
    }
}

/* out = a * b * c, taken `distance` points behind the chunk, as seen from a side. */
INLINE void product_behind(const Field *a, const Field *b, const Field *c, const Chunk *chunk,
                           int side, int distance, double *out) {
    Buffer buffers[3];
    const double *first = values_towards(a, chunk, side, -distance, buffers[0]);
    const double *second = values_towards(b, chunk, side, -distance, buffers[1]);
    const double *third = values_towards(c, chunk, side, -distance, buffers[2]);
    EACH(i, chunk) out[i] = first[i] * second[i] * third[i];
}

/* On the owned points: the outflow of M less its inflow. */
ARITHMETIC_KERNEL
void flux_balance(const Block *block, const Link *links, const Field *m, const Jump *jumps,
                  double correction, int64_t is_limited, double *rows) {
    Buffer flux[3], buffer;
    EACH_CHUNK(chunk, block) {
        double *row = rows + chunk->start;
        EACH(i, chunk) row[i] = 0;
        for (int side = 0; side < 2 * block->dim; side++) {
            const Link *link = links + side;
            const Jump *jump = jumps + side;
            for (int n = 0; n < (correction ? 3 : 2); n++)
                product_behind(m, &jump->speed, &link->flux, chunk, side, n, flux[n]);
            for (int n = 0; n < 2 && correction; n++) {
                const double *behind = values_towards(&link->behind, chunk, side, -n, buffer);
                if (is_limited) EACH(i, chunk)
                    flux[n][i] += flux[n][i] * extrapolation_gain(flux[n][i], flux[n + 1][i],
                                                                  correction * behind[i]);
                else EACH(i, chunk)
                    flux[n][i] += (flux[n][i] - flux[n + 1][i]) * (correction * behind[i] / 2);
            }
            EACH(i, chunk) row[i] += flux[0][i] - flux[1][i];
            if (is_zero(&jump->compact)) continue;
            for (int n = 0; n < 2; n++)
                product_behind(m, &jump->compact, &link->diffusion, chunk, side, n, flux[n]);
            EACH(i, chunk) row[i] += flux[0][i] - flux[1][i];
        }
    }
}

/* A chunk's entries along one axis, from two points behind to two points ahead. */
typedef struct {
    double *at[5];
} Line;

/* `entries` holds the centre, and then by side the distances from 1 to `reach`. */
INLINE Line line_of(double *entries, const Chunk *chunk, int side, const int reach) {
    const int64_t size = size_of(chunk->block);
    Line line = {{NULL}};
    line.at[2] = entries + chunk->start;
    for (int n = 1; n <= reach; n++) {
        line.at[2 + n] = line.at[2] + (side * reach + n) * size;
        line.at[2 - n] = line.at[2] + ((side ^ 1) * reach + n) * size;
    }
    return line;
}

/* Add `factor` times the derivative in U of the slope at `distance` points behind the chunk. */
INLINE void add_slope_form(const Link *link, const Field *u, const Chunk *chunk, int side,
                           int distance, const int reach, double correction, const double *factor,
                           const Line *line) {
    Buffer buffers[5];
    double *const *to = line->at + 2 - distance;
    const double *scale = values_towards(&link->slope, chunk, side, -distance, buffers[0]);
    if (reach == 1) {
        EACH(i, chunk) {
            const double weight = factor[i] * scale[i];
            to[0][i] += weight;
            to[1][i] -= weight;
        }
        return;
    }
    const double *ahead = values_towards(&link->ahead, chunk, side, -distance, buffers[1]);
    const double *here = values_towards(u, chunk, side, -distance, buffers[2]);
    const double *there = values_towards(u, chunk, side, 1 - distance, buffers[3]);
    const double *beyond = values_towards(u, chunk, side, 2 - distance, buffers[4]);
    EACH(i, chunk) {
        const double weight = factor[i] * scale[i];
        double own, further;
        extrapolation_weights(here[i] - there[i], there[i] - beyond[i], correction * ahead[i], &own,
                              &further);
        to[0][i] += weight * own;
        to[1][i] += weight * (further - own);
        to[2][i] -= weight * further;
    }
}

/* weights[n]: the derivative of the balance in the flux n points behind the chunk, times `share`. */
INLINE void balance_weights(const Link *link, const Field *m, const Jump *jump, const Chunk *chunk,
                            int side, const int reach, double correction, int is_limited,
                            const double *share, Buffer *weights) {
    if (reach == 1) {
        EACH(i, chunk) {
            weights[0][i] = share[i];
            weights[1][i] = -share[i];
        }
        return;
    }
    Buffer flux[3], buffers[2];
    /* The limiter is idle on a flux that is the same everywhere. */
    for (int n = 0; n < 3; n++)
        if (is_limited) product_behind(m, &jump->speed, &link->flux, chunk, side, n, flux[n]);
        else EACH(i, chunk) flux[n][i] = 1;
    const double *out = values_of(&link->behind, chunk, buffers[0]);
    const double *in = values_towards(&link->behind, chunk, side, -1, buffers[1]);
    EACH(i, chunk) {
        double out_own, out_behind, in_own, in_behind;
        extrapolation_weights(flux[0][i], flux[1][i], correction * out[i], &out_own, &out_behind);
        extrapolation_weights(flux[1][i], flux[2][i], correction * in[i], &in_own, &in_behind);
        weights[0][i] = share[i] * out_own;
        weights[1][i] = share[i] * (out_behind - in_own);
        weights[2][i] = share[i] * -in_behind;
    }
}

/* Add the derivatives of a side's upwind balance: in M, and through the slopes in U. */
INLINE void add_balance_forms(const Link *link, const Field *u, const Field *m, const Jump *jump,
                              const Chunk *chunk, int side, const int reach, double correction,
                              int is_limited, const double *share, double *const *entries) {
    Buffer weights[3], factor, buffers[3];
    const Line of_m = line_of(entries[MM], chunk, side, reach);
    balance_weights(link, m, jump, chunk, side, reach, correction, is_limited, share, weights);
    for (int n = 0; n <= reach; n++) {
        const double *scale = values_towards(&link->flux, chunk, side, -n, buffers[0]);
        const double *speed = values_towards(&jump->speed, chunk, side, -n, buffers[1]);
        const double *crowding = values_towards(&jump->crowding, chunk, side, -n, buffers[2]);
        double *to = of_m.at[2 - n];
        EACH(i, chunk) to[i] += weights[n][i] * scale[i] * (speed[i] + crowding[i]);
        if (!entries[MU]) continue;
        const Line of_u = line_of(entries[MU], chunk, side, reach);
        product_behind(m, &jump->curvature, &link->flux, chunk, side, n, factor);
        EACH(i, chunk) factor[i] *= weights[n][i];
        add_slope_form(link, u, chunk, side, n, reach, correction, factor, &of_u);
    }
}

/* Add the entries of a side's compact diffusion. */
INLINE void add_diffusion(const Link *link, const Field *shares, const Jump *jump,
                          const Chunk *chunk, int side, const int reach, double *const *entries) {
    Buffer out, in;
    product_behind(shares, &jump->compact, &link->diffusion, chunk, side, 0, out);
    if (entries[UU]) {
        const Line line = line_of(entries[UU], chunk, side, reach);
        EACH(i, chunk) {
            line.at[2][i] += out[i];
            line.at[3][i] -= out[i];
        }
    }
    if (entries[MM]) {
        const Line line = line_of(entries[MM], chunk, side, reach);
        product_behind(shares, &jump->compact, &link->diffusion, chunk, side, 1, in);
        EACH(i, chunk) {
            line.at[2][i] += out[i];
            line.at[1][i] -= in[i];
        }
    }
}

INLINE void set_entries(const Block *block, const Link *links, const Field *fields,
                        const Jump *jumps, const int reach, double correction, int is_limited,
                        double *const *entries) {
    const Field *u = fields, *m = fields + 1, *shares = fields + 2;
    Buffer factor, buffers[2];
    EACH_CHUNK(chunk, block) {
        for (int kind = 0; kind < LINK; kind++)
            for (int e = 0; entries[kind] && e <= 2 * block->dim * reach; e++)
                memset(entries[kind] + e * size_of(block) + chunk->start, 0,
                       chunk->count * sizeof(double));
        const double *share = values_of(shares, chunk, buffers[0]);
        for (int side = 0; side < 2 * block->dim; side++) {
            const Link *link = links + side;
            const Jump *jump = jumps + side;
            if (entries[UU]) {
                const double *speed = values_of(&jump->speed, chunk, buffers[1]);
                const Line line = line_of(entries[UU], chunk, side, reach);
                EACH(i, chunk) factor[i] = share[i] * speed[i];
                add_slope_form(link, u, chunk, side, 0, reach, correction, factor, &line);
            }
            if (entries[MM])
                add_balance_forms(link, u, m, jump, chunk, side, reach, correction, is_limited,
                                  share, entries);
            if (!is_zero(&jump->compact))
                add_diffusion(link, shares, jump, chunk, side, reach, entries);
        }
    }
}

/* On the owned points: the entries UU, MU and MM, each laid out as `line_of` says, or NULL if it is
 * not wanted. `fields` has U, M and the nodes' shares of time, which multiply the rows. */
ARITHMETIC_KERNEL
void jump_entries(const Block *block, const Link *links, const Field *fields,
                  const Jump *jumps, double correction, int64_t is_limited, double *uu, double *mu,
                  double *mm) {
    double *const entries[LINK] = {uu, mu, mm};
    if (correction) set_entries(block, links, fields, jumps, 2, correction, is_limited, entries);
    else set_entries(block, links, fields, jumps, 1, 0, 0, entries);
}
