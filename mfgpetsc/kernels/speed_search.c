/* One iteration of problem/speed_search.py, whose names these are. */

#include <math.h>

#include "fields.h"

typedef struct {
    double sign, tolerance, slowest, typical_speed, last_step, last_shrinkage, slow_shrinkage;
} Settings;

typedef struct {
    Field slope, first, last;
} Search;

/* L, and its first and second derivatives in v. */
typedef struct {
    Field value, marginal, curvature;
} Cost;

enum { SEARCHES = 1, CREEPS = 2 };

INLINE double clip(double x, double low, double high) {
    const double raised = x < low ? low : x;
    return raised > high ? high : raised;
}

INLINE double larger(double a, double b) { return a > b ? a : b; }
INLINE double smaller(double a, double b) { return a < b ? a : b; }
INLINE int is_finite(double x) { return fabs(x) < INFINITY; }

/* The speeds to try next go to `next`. Returns SEARCHES and CREEPS as bits. */
KERNEL int advance_search(const Block *block, const Settings *settings, const Search *search,
                          const Cost *cost, const double *speeds, double *all_slow,
                          double *all_fast, double *all_moves, double *all_steps, double *next) {
    const Settings s = *settings;
    int64_t searches = 0, creeps = 0;
    Buffer buffers[6];
    EACH_CHUNK(chunk, block) {
        const double *slope = values_of(&search->slope, chunk, buffers[0]);
        const double *firsts = values_of(&search->first, chunk, buffers[1]);
        const double *lasts = values_of(&search->last, chunk, buffers[2]);
        const double *value = values_of(&cost->value, chunk, buffers[3]);
        const double *marginal = values_of(&cost->marginal, chunk, buffers[4]);
        const double *curvature = values_of(&cost->curvature, chunk, buffers[5]);
        double *slow = all_slow + chunk->start, *fast = all_fast + chunk->start;
        double *moved = all_moves + chunk->start, *steps = all_steps + chunk->start;
        EACH(i, chunk) {
            const double speed = speeds[chunk->start + i], first = firsts[i], last = lasts[i];
            const double was_slow = slow[i], was_fast = fast[i], last_move = fabs(moved[i]);
            const double excess = s.sign * marginal[i] - slope[i];
            const double beyond = speed > first ? INFINITY : -INFINITY;
            const double surplus = is_finite(excess + value[i]) ? excess : beyond;
            const double newton = surplus / curvature[i];
            const double trial = speed - (surplus == 0 ? 0 : newton);

            const double old_low = larger(was_slow, first), old_high = smaller(was_fast, last);
            const double step = clip(trial, old_low, old_high) - speed, size = fabs(step);
            const int is_exact = size <= s.tolerance * speed + s.slowest;
            const int is_last = size <= smaller(s.last_step * speed, s.last_shrinkage * last_move);
            const double last_step = is_exact | is_last ? step : 0;

            const double too_slow = surplus > 0 ? was_slow : speed;
            const double too_fast = surplus > 0 ? speed : was_fast;
            const double low = larger(too_slow, first), high = smaller(too_fast, last);
            const int is_wide = (old_high > old_low) & (high - low > 1e-15 * high);
            const int moves = (!is_exact) & is_wide & is_finite(slope[i]);

            const double middle = low + smaller((high - low) / 2, larger(low, s.typical_speed));
            const int is_lost = (trial != trial) | (trial >= too_fast) | (trial <= too_slow);
            const double target = is_lost ? middle : clip(trial, low, high);
            const double move = moves ? target - speed : 0;
            next[chunk->start + i] = moves ? target : speed + last_step;
            steps[i] = last_step;
            slow[i] = too_slow;
            fast[i] = too_fast;
            moved[i] = move;
            searches |= moves & !is_last;
            creeps |= (too_fast != too_fast) & (move > s.slow_shrinkage * last_move);
        }
    }
    return (searches ? SEARCHES : 0) | (creeps ? CREEPS : 0);
}
