/* The differences in time of scheme/time_differences.py, times `link`.
 *
 * `fields` has U or M, whose nodes are consecutive, and its value beyond the nodes in hand.
 */

#include "limiter.h"

/* The weights in G of M at a step's start, at its inner node and at its end. */
#define OF_START (-1. / 2)
#define OF_INNER (9. / 8)
#define OF_END (3. / 8)

#define EACH_POINT(block)                                   \
    for (int64_t z = 0; z < (block)->points[2]; z++)        \
        for (int64_t y = 0; y < (block)->points[1]; y++)    \
            for (int64_t x = 0; x < (block)->points[0]; x++)

/* Add those of U to the HJB rows. */
KERNEL void add_backward(const Block *block, const Field *fields, double link, double correction,
                         double *restrict rows) {
    const int64_t last = block->nodes - 1;
    const double of_inner = correction * OF_INNER + 1 - correction;
    EACH_POINT(block) {
        const double *u = line_at(fields, block, x, y, z);
        const double after = *line_at(fields + 1, block, x, y, z);
        if (correction)
            for (int64_t n = 0; n < last; n += 2) {
                const double change = u[n] - u[n + 1];
                const double next = n + 1 < last ? u[n + 2] : after;
                const double next_change = n + 1 < last ? next - u[n + 3] : 0;
                const double mixed = OF_END * change + OF_START * next_change;
                rows[n] += link * (of_inner * change);
                rows[n + 1] += link * (u[n + 1] - next + correction * mixed);
            }
        else {
            for (int64_t n = 0; n < last; n++) rows[n] += link * (u[n] - u[n + 1]);
            rows[last] += link * (u[last] - after);
        }
        rows += block->nodes;
    }
}

/* G over M at the inner node, before the limiter. */
INLINE double inner_ratio(double start, double inner, double end) {
    return ratio(OF_START * start + OF_INNER * inner + OF_END * end, inner);
}

INLINE void add_step(double start, const double *m, double link, double correction, double *rows) {
    const double gain = limited(inner_ratio(start, m[0], m[1]), LOW_IN_TIME) - 1;
    const double handed = m[0] * (1 + correction * gain);
    rows[0] += link * (handed - start);
    rows[1] += link * (m[1] - handed);
}

/* Add those of M to the Fokker-Planck rows. */
KERNEL void add_forward(const Block *block, const Field *fields, double link, double correction,
                        double *restrict rows) {
    EACH_POINT(block) {
        const double *m = line_at(fields, block, x, y, z);
        const double before = *line_at(fields + 1, block, x, y, z);
        if (correction) {
            add_step(before, m, link, correction, rows);
            for (int64_t n = 2; n < block->nodes; n += 2)
                add_step(m[n - 1], m + n, link, correction, rows + n);
        } else {
            rows[0] += link * (m[0] - before);
            for (int64_t n = 1; n < block->nodes; n++) rows[n] += link * (m[n] - m[n - 1]);
        }
        rows += block->nodes;
    }
}

/* The four bands of a step's two rows, which lie `size` values apart. */
INLINE void set_step_bands(double start, const double *m, double link, double correction,
                           int64_t size, double *bands) {
    const LimiterWeights weights = limiter_weights(inner_ratio(start, m[0], m[1]), LOW_IN_TIME);
    const double share = correction * weights.of_estimate;
    const double of_inner = share * OF_INNER + correction * (weights.of_base - 1) + 1;
    bands[0] = 0;
    bands[size] = link * (share * OF_START - 1);
    bands[2 * size] = link * of_inner;
    bands[3 * size] = link * (share * OF_END);
    bands[1] = link * -(share * OF_START);
    bands[size + 1] = link * -of_inner;
    bands[2 * size + 1] = link * (1 - share * OF_END);
    bands[3 * size + 1] = 0;
}

/* The bands of the Fokker-Planck rows at order 2, for the distances from -2 to 1. */
KERNEL void forward_bands(const Block *block, const Field *fields, double link, double correction,
                          double *restrict bands) {
    const int64_t size = size_of(block);
    EACH_POINT(block) {
        const double *m = line_at(fields, block, x, y, z);
        set_step_bands(*line_at(fields + 1, block, x, y, z), m, link, correction, size, bands);
        /* M before the first node is given. */
        bands[1] = bands[size] = 0;
        INDEPENDENT for (int64_t n = 2; n < block->nodes; n += 2)
            set_step_bands(m[n - 1], m + n, link, correction, size, bands + n);
        bands += block->nodes;
    }
}
