/* A stencil of any shape in single precision, on one slab.
 *
 * As in packs.h, a row's entries for one column multiply differences, and their sum the centre:
 *
 *     (A x)_row = sum over columns of (S x + sum over offsets of c (x at the offset - x)).
 *
 * The coefficients lie in the order of their use: by run, by tile of the run, and by term.
 */

#include "fields.h"

enum { TILE = 32 };

/* A row's terms for one column: the sum S, and then `others` offsets. They are sorted by row. */
typedef struct {
    int64_t row, column, others;
} Group;

typedef struct {
    int64_t fields, groups, terms;
    const Group *group;
    const int64_t *offsets; /* [term]: in the padded slab, in values */
    float *coefficients;
} Wide;

INLINE int64_t tiles_of(const Block *block) {
    return (block->nodes * block->points[0] + TILE - 1) / TILE;
}

INLINE void put_term(const double *values, int64_t count, int64_t terms, float *tile) {
    for (; count >= TILE; count -= TILE, values += TILE, tile += terms * TILE)
        for (int i = 0; i < TILE; i++) tile[i] = (float)values[i];
    for (int i = 0; count && i < TILE; i++) tile[i] = i < count ? (float)values[i] : 0;
}

/* `entries` go by term, with the entry at the centre in the place of each sum. */
KERNEL void set_wide(const Wide *wide, const Block *block, const Field *entries) {
    const unsigned mode = flush_denormals();
    Buffer sum, buffer;
    EACH_CHUNK(chunk, block) {
        const int64_t run = block->nodes * block->points[0];
        const int64_t tile = chunk->start / run * tiles_of(block) + chunk->start % run / TILE;
        float *first = wide->coefficients + tile * wide->terms * TILE;
        const Field *entry = entries;
        for (const Group *group = wide->group; group < wide->group + wide->groups; group++) {
            memcpy(sum, values_of(entry, chunk, buffer), chunk->count * sizeof *sum);
            for (int64_t t = 1; t <= group->others; t++) {
                const double *values = values_of(entry + t, chunk, buffer);
                EACH(i, chunk) sum[i] += values[i];
                put_term(values, chunk->count, wide->terms, first + t * TILE);
            }
            put_term(sum, chunk->count, wide->terms, first);
            entry += 1 + group->others;
            first += (1 + group->others) * TILE;
        }
    }
    restore(mode);
}

/* y = A x. The fields of x are padded by `margin` layers, lie `stride` values apart, and may be
 * read a tile beyond their ends. y has all fields together at each node. */
#define MULTIPLY_WIDE(real)                                                                       \
    INLINE void multiply_tile_##real(const Wide *wide, const float *c, const real *x,             \
                                     int64_t stride, real *rows) {                                \
        typedef real Vector __attribute__((vector_size(32), aligned(4), may_alias));              \
        enum { WIDTH = 32 / sizeof(real), PARTS = TILE / WIDTH };                                 \
        const int64_t *offset = wide->offsets;                                                    \
        const Group *group = wide->group, *end = group + wide->groups;                            \
        for (int64_t row = 0; row < wide->fields; row++) {                                        \
            Vector sum[PARTS] = {{0}}, factor;                                                    \
            for (; group < end && group->row == row; group++) {                                   \
                const real *centre = x + group->column * stride;                                  \
                const Vector *own = (const Vector *)centre;                                       \
                UNROLLED for (int v = 0; v < PARTS; v++, c += WIDTH) {                            \
                    for (int l = 0; l < WIDTH; l++) factor[l] = c[l];                             \
                    sum[v] += factor * own[v];                                                    \
                }                                                                                 \
                for (int64_t t = 1; t <= group->others; t++) {                                    \
                    const Vector *other = (const Vector *)(centre + offset[t]);                   \
                    UNROLLED for (int v = 0; v < PARTS; v++, c += WIDTH) {                        \
                        for (int l = 0; l < WIDTH; l++) factor[l] = c[l];                         \
                        sum[v] += factor * (other[v] - own[v]);                                   \
                    }                                                                             \
                }                                                                                 \
                offset += 1 + group->others;                                                      \
            }                                                                                     \
            UNROLLED for (int v = 0; v < PARTS; v++) ((Vector *)(rows + row * TILE))[v] = sum[v]; \
        }                                                                                         \
    }                                                                                             \
                                                                                                  \
    INLINE void merge_##real(const int64_t fields, int64_t count, const real *rows,               \
                             real *restrict y) {                                                  \
        for (int64_t i = 0; i < count; i++)                                                       \
            for (int64_t f = 0; f < fields; f++) y[i * fields + f] = rows[f * TILE + i];          \
    }                                                                                             \
                                                                                                  \
    KERNEL void multiply_wide_##real(const Wide *wide, const Block *block, const real *x,         \
                                     int64_t stride, real *y) {                                   \
        const unsigned mode = flush_denormals();                                                  \
        const int64_t run = block->nodes * block->points[0], fields = wide->fields;               \
        const float *c = wide->coefficients;                                                      \
        real rows[fields * TILE];                                                                 \
        for (int64_t r = 0; r < block->points[1] * block->points[2]; r++)                         \
            for (int64_t start = 0, first = padded_start(block, r); start < run; start += TILE) { \
                const int64_t count = run - start < TILE ? run - start : TILE;                    \
                real *out = y + (r * run + start) * fields;                                       \
                multiply_tile_##real(wide, c, x + first + start, stride, rows);                   \
                c += wide->terms * TILE;                                                          \
                if (fields == 2 && count == TILE) merge_##real(2, TILE, rows, out);               \
                else merge_##real(fields, count, rows, out);                                      \
            }                                                                                     \
        restore(mode);                                                                            \
    }

/* Where a run starts in the padded slab. */
INLINE int64_t padded_start(const Block *block, int64_t run) {
    const int64_t margin = block->margin, *points = block->points;
    const int64_t y = block->dim > 1 ? run % points[1] + margin : 0;
    const int64_t z = block->dim > 2 ? run / points[1] + margin : 0;
    return block->nodes * (margin + (points[0] + 2 * margin) * (y + (points[1] + 2 * margin) * z));
}

MULTIPLY_WIDE(float)
MULTIPLY_WIDE(double)
