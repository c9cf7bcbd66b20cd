/* What all kernels share: a level's arrays, and how to reach a neighbour's values.
 *
 * A level is a star stencil in space-time over K populations, with F = 2K fields. At point p,
 *
 *     (A x)_n = S_n x_n + sum over sides of L_n (x_n at the neighbour - x_n)
 *               - (r_n U_n+1, r_n-1 M_n-1),
 *
 * where the row sums S are dense, and L has the entries UU, MU and MM for each population. These
 * are single precision, since the loops wait for memory. L multiplies differences, so that rounding
 * it does not disturb smooth vectors, however large the viscosity is on a fine grid.
 *
 * Points come in packs of eight, one to a lane of a vector register, and slot 8 * pack + lane holds
 * one. A point's values at all nodes are its line. No two points of a pack are neighbours.
 */

#include <stdint.h>
#include <string.h>
#ifdef __SSE__
#include <xmmintrin.h>
#endif

/* Compile for current and for old processors; the loader picks. */
#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__) && __GNUC__ >= 12
#define KERNEL __attribute__((target_clones("arch=x86-64-v3", "default")))
/* For loops that wait for arithmetic rather than for memory. */
#define ARITHMETIC_KERNEL \
    __attribute__((target_clones("arch=x86-64-v4", "arch=x86-64-v3", "default")))
#else
#define KERNEL
#define ARITHMETIC_KERNEL
#endif
#define INLINE static inline __attribute__((always_inline))
#define UNROLLED _Pragma("GCC unroll 8")

enum { LANES = 8, MAX_SIDES = 6 };
enum { UU, MU, MM, LINK };
enum { NOWHERE = -1, SCATTERED = -2 };

/* Arrays of these must be aligned. */
typedef float Lanes __attribute__((vector_size(4 * LANES)));
typedef int32_t Indices __attribute__((vector_size(4 * LANES)));

typedef struct {
    int64_t packs, nodes, sides, populations;
    int64_t rates_vary;     /* 0 if each point has one r for all its nodes and populations, else 1 */
    const int32_t *points;  /* [slot]: its point, or NOWHERE */
    const int32_t *sources; /* [side][slot]: the neighbour's slot, or NOWHERE; ghosts come last */
    int32_t *routes;        /* [pack][side]: the pack with all its neighbours, each in its lane */
    const Lanes *rates;     /* [pack] or [pack][node][population]: r */
    Lanes *row_sums;        /* [pack][node][row][column] */
    Lanes *links;           /* [side][pack][node][population][LINK] */
    Lanes *pivots;          /* like the row sums, and inverted */
    Lanes *scratch;         /* MAX_SIDES + 2 lines as long as those of the row sums */
    const float *zeros;     /* one point's line of that length */
} Level;

/* Call function(level, K, nodes, ...). Constants let the compiler keep a block in registers. */
#define SPECIALISED(function, level, ...)                                   \
    do {                                                                    \
        const unsigned mode = flush_denormals();                            \
        const int64_t K = level->populations, nodes = level->nodes;         \
        if (K == 1 && nodes == 1) function(level, 1, 1, __VA_ARGS__);       \
        else if (K == 1) function(level, 1, nodes, __VA_ARGS__);            \
        else if (K == 2) function(level, 2, nodes, __VA_ARGS__);            \
        else if (K == 4) function(level, 4, nodes, __VA_ARGS__);            \
        else function(level, K, nodes, __VA_ARGS__);                        \
        restore(mode);                                                      \
    } while (0)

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

INLINE Lanes *links_of(const Level *level, int side, int64_t pack) {
    return level->links + (side * level->packs + pack) * level->nodes * level->populations * LINK;
}

/* r for a pack, as rates.at[(node * K + population) * rates.step]. */
typedef struct {
    const Lanes *at;
    int64_t step;
} Rates;

INLINE Rates rates_of(const Level *level, int64_t pack) {
    const int64_t length = level->rates_vary ? level->nodes * level->populations : 1;
    return (Rates){level->rates + pack * length, level->rates_vary};
}

#define RATE(rates, node, population) (rates).at[((node) * K + (population)) * (rates).step]

INLINE Lanes *spare_line(const Level *level, int index) {
    return level->scratch + index * level->nodes * 4 * level->populations * level->populations;
}

INLINE const int32_t *sources_of(const Level *level, int side, int64_t pack) {
    return level->sources + (side * level->packs + pack) * LANES;
}

/* Collect the lines of those neighbours that lie in the packs from `first` to before `last`, and
 * among the ghosts if these are given. Other lanes are zero. Returns NULL if all are. */
const Lanes *gather(const Level *level, int side, int64_t pack, int64_t first, int64_t last,
                    const Lanes *values, const float *ghosts, int64_t length, Lanes *line);

/* The same, without a copy where one pack holds them all. A lane with no neighbour may then hold
 * anything, as its link is zero. */
INLINE const Lanes *neighbours(const Level *level, int side, int64_t pack, int64_t first,
                               int64_t last, const Lanes *values, const float *ghosts,
                               int64_t length, Lanes *line) {
    const int64_t route = level->routes[pack * level->sides + side];
    if (route == SCATTERED)
        return gather(level, side, pack, first, last, values, ghosts, length, line);
    return route >= first && route < last ? values + route * length : NULL;
}
