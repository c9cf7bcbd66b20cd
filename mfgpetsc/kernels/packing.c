/* Moving lines into packs, out of them and between them. */

#include "transposes.h"

void find_routes(const Level *level) {
    for (int64_t p = 0; p < level->packs; p++)
        for (int side = 0; side < level->sides; side++) {
            const int32_t *sources = sources_of(level, side, p);
            int32_t route = NOWHERE;
            for (int l = 0; l < LANES; l++) {
                if (sources[l] == NOWHERE) continue;
                const int32_t q = sources[l] / LANES;
                const int in_lane = sources[l] % LANES == l && q < level->packs;
                route = in_lane && (route == NOWHERE || route == q) ? q : SCATTERED;
            }
            level->routes[p * level->sides + side] = route;
        }
}

#ifdef __clang__
#define PERMUTE(v, i) \
    (Lanes){v[i[0]], v[i[1]], v[i[2]], v[i[3]], v[i[4]], v[i[5]], v[i[6]], v[i[7]]}
#else
#define PERMUTE __builtin_shuffle
#endif

KERNEL static const Lanes *gather_lanes(const Level *level, const int32_t *sources, int64_t first,
                                        int64_t last, const Lanes *values, const float *ghosts,
                                        int64_t length, Lanes *line) {
    const Indices lanes = *(Indices *)sources & (LANES - 1), packs = *(Indices *)sources >> 3;
    Indices done = {0};
    int is_empty = 1;
    for (int l = 0; l < LANES; l++) {
        const int32_t q = packs[l];
        if (q < first || q >= last || done[l]) continue;
        const Indices wanted = packs == q;
        for (int64_t i = 0; i < length; i++) {
            const Indices taken = (Indices)PERMUTE(values[q * length + i], lanes) & wanted;
            line[i] = (Lanes)(is_empty ? taken : taken | (Indices)line[i]);
        }
        done |= wanted, is_empty = 0;
    }
    for (int l = 0; l < LANES && ghosts; l++) {
        const int64_t ghost = sources[l] - level->packs * LANES;
        if (ghost < 0) continue;
        if (is_empty) memset(line, 0, length * sizeof(Lanes));
        for (int64_t i = 0; i < length; i++) ((float *)(line + i))[l] = ghosts[ghost * length + i];
        is_empty = 0;
    }
    return is_empty ? NULL : line;
}

const Lanes *gather(const Level *level, int side, int64_t pack, int64_t first, int64_t last,
                    const Lanes *values, const float *ghosts, int64_t length, Lanes *line) {
    const int32_t *sources = sources_of(level, side, pack);
    return gather_lanes(level, sources, first, last, values, ghosts, length, line);
}

KERNEL void pack_floats(const Level *level, int64_t length, const float *array, Lanes *packed) {
    for (int64_t p = 0; p < level->packs; p++)
        read_lines(level, level->points + p * LANES, array, 0, 0, length, packed + p * length);
}

KERNEL void pack_doubles(const Level *level, int64_t length, const double *array, Lanes *packed) {
    const unsigned mode = flush_denormals();
    for (int64_t p = 0; p < level->packs; p++)
        read_lines(level, level->points + p * LANES, array, 1, 0, length, packed + p * length);
    restore(mode);
}

KERNEL void unpack_doubles(const Level *level, int64_t length, const Lanes *packed, double *array) {
    for (int64_t p = 0; p < level->packs; p++)
        if (length == 2) write_lines(level->points + p * LANES, packed + p * 2, 2, 1, array);
        else write_lines(level->points + p * LANES, packed + p * length, length, 1, array);
}

INLINE void sum_packs(const Level *level, const int64_t length, const int32_t *places,
                      const Lanes *packed, float *array) {
    for (int64_t p = 0; p < level->packs; p++)
        write_lines(places + p * LANES, packed + p * length, length, 0, array);
}

/* Add each slot's line to the array's line `places[slot]`. */
KERNEL void sum_lines(const Level *level, int64_t length, const int32_t *places,
                      const Lanes *packed, float *array) {
    const unsigned mode = flush_denormals();
    /* The lines of a stationary game are so short that loops over them must be unrolled. */
    if (length == 2) sum_packs(level, 2, places, packed, array);
    else if (length == 3) sum_packs(level, 3, places, packed, array);
    else if (length == 4) sum_packs(level, 4, places, packed, array);
    else sum_packs(level, length, places, packed, array);
    restore(mode);
}

/* Add the array's line `places[slot]` to each slot's. */
KERNEL void spread_lines(const Level *level, int64_t length, const int32_t *places,
                         const float *array, Lanes *packed) {
    const unsigned mode = flush_denormals();
    for (int64_t p = 0; p < level->packs; p++)
        read_lines(level, places + p * LANES, array, 0, 1, length, packed + p * length);
    restore(mode);
}

/* Copy out the lines of a few slots. */
void select_lines(int64_t count, int64_t length, const int32_t *slots, const float *packed,
                  float *array) {
    for (int64_t s = 0; s < count; s++) {
        const float *line = packed + slots[s] / LANES * length * LANES + slots[s] % LANES;
        for (int64_t i = 0; i < length; i++) array[s * length + i] = line[i * LANES];
    }
}
