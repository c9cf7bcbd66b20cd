/* Between a pack's line and the lines of eight points in an array that is ordered by points. */

#include "packs.h"

typedef float Floats __attribute__((vector_size(4 * LANES), aligned(4), may_alias));
typedef double Doubles __attribute__((vector_size(8 * LANES), aligned(8), may_alias));

#ifdef __clang__
#define SHUFFLE(a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
#define SHUFFLE(a, b, ...) __builtin_shuffle(a, b, (Indices){__VA_ARGS__})
#endif

#if defined(__clang__) || __GNUC__ >= 9
#define CONVERTED __builtin_convertvector
#else
#define CONVERTED(v, Type) \
    ((Type){(v)[0], (v)[1], (v)[2], (v)[3], (v)[4], (v)[5], (v)[6], (v)[7]})
#endif

INLINE void transpose(Lanes *v) {
    Lanes a[LANES], b[LANES];
    UNROLLED for (int i = 0; i < LANES; i += 2) {
        a[i] = SHUFFLE(v[i], v[i + 1], 0, 8, 1, 9, 4, 12, 5, 13);
        a[i + 1] = SHUFFLE(v[i], v[i + 1], 2, 10, 3, 11, 6, 14, 7, 15);
    }
    UNROLLED for (int i = 0; i < LANES; i += 2) {
        const int j = (i & 4) + (i & 2) / 2;
        b[i] = SHUFFLE(a[j], a[j + 2], 0, 1, 8, 9, 4, 5, 12, 13);
        b[i + 1] = SHUFFLE(a[j], a[j + 2], 2, 3, 10, 11, 6, 7, 14, 15);
    }
    UNROLLED for (int i = 0; i < 4; i++) {
        v[i] = SHUFFLE(b[i], b[i + 4], 0, 1, 2, 3, 8, 9, 10, 11);
        v[i + 4] = SHUFFLE(b[i], b[i + 4], 4, 5, 6, 7, 12, 13, 14, 15);
    }
}

/* Set each lane of `line` to the array's line `places[lane]`, or add that; NOWHERE gives zeros. */
INLINE void read_lines(const Level *level, const int32_t *places, const void *array,
                       const int is_double, const int adds, int64_t length, Lanes *line) {
    const void *from[LANES];
    UNROLLED for (int l = 0; l < LANES; l++)
        from[l] = places[l] < 0 ? (const char *)level->zeros
                                : (const char *)array + places[l] * length * (is_double ? 8 : 4);
    int64_t i = 0;
    for (; i + LANES <= length; i += LANES) {
        Lanes v[LANES];
        UNROLLED for (int l = 0; l < LANES; l++)
            if (is_double) v[l] = CONVERTED(*(Doubles *)((double *)from[l] + i), Lanes);
            else v[l] = *(Floats *)((float *)from[l] + i);
        transpose(v);
        UNROLLED for (int l = 0; l < LANES; l++) line[i + l] = adds ? line[i + l] + v[l] : v[l];
    }
    for (; i < length; i++) {
#define AT(l) (is_double ? (float)((double *)from[l])[i] : ((float *)from[l])[i])
        const Lanes v = {AT(0), AT(1), AT(2), AT(3), AT(4), AT(5), AT(6), AT(7)};
#undef AT
        line[i] = adds ? line[i] + v : v;
    }
}

/* The reverse: set the lines of an array of doubles, or add to those of an array of floats. */
INLINE void write_lines(const int32_t *places, const Lanes *line, int64_t length,
                        const int is_double, void *array) {
    int64_t i = 0;
    for (; i + LANES <= length; i += LANES) {
        Lanes v[LANES];
        UNROLLED for (int l = 0; l < LANES; l++) v[l] = line[i + l];
        transpose(v);
        UNROLLED for (int l = 0; l < LANES; l++) {
            if (places[l] < 0) continue;
            const int64_t at = places[l] * length + i;
            if (is_double)
                *(Doubles *)((double *)array + at) = CONVERTED(v[l], Doubles);
            else *(Floats *)((float *)array + at) += v[l];
        }
    }
    for (int l = 0; l < LANES && i < length; l++)
        for (int64_t j = i; j < length && places[l] >= 0; j++) {
            const float value = ((const float *)(line + j))[l];
            if (is_double) ((double *)array)[places[l] * length + j] = value;
            else ((float *)array)[places[l] * length + j] += value;
        }
}
