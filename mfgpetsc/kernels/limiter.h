/* The limiter of scheme/limiter.py, for one value. */

#include "fields.h"

#define LOW_IN_SPACE 0.5
#define LOW_IN_TIME 0.2
#define HIGH 3.0
#define TINY 1e-100

INLINE double ratio(double estimate, double base) { return (estimate + TINY) / (base + TINY); }

INLINE double clipped(double r, double low) {
    const double raised = r < low ? low : r;
    return raised > HIGH ? HIGH : raised;
}

INLINE double tail(double excess, double low) {
    return 1 + excess * (excess < 0 ? -2 / low : 1 / HIGH);
}

INLINE double limited(double r, double low) {
    const double inside = clipped(r, low), excess = r - inside;
    return inside + excess / tail(excess, low);
}

/* The derivatives of limited(r) * base in the estimate and in the base. */
typedef struct {
    double of_estimate, of_base;
} LimiterWeights;

INLINE LimiterWeights limiter_weights(double r, double low) {
    const double inside = clipped(r, low), excess = r - inside;
    const double damping = 1 / tail(excess, low), slope = damping * damping;
    return (LimiterWeights){slope, inside * (1 - slope) + excess * damping * (1 - damping)};
}
