/* What the loops of the scheme share: arrays of any strides, read a chunk at a time.
 *
 * The nodes of all points along x form a run, and a chunk is a piece of a run that stays in the
 * first cache. Inputs are Fields, which may be constant in time, in space or in both. Outputs are
 * whole arrays in Fortran order. Side 2a leads down axis a, and side 2a + 1 leads up.
 */

#include "packs.h"

enum { CHUNK = 256 };

/* No pass of such a loop reads what another writes. */
#ifdef __clang__
#define INDEPENDENT _Pragma("clang loop vectorize(assume_safety)")
#else
#define INDEPENDENT _Pragma("GCC ivdep")
#endif
#define EACH(i, chunk) INDEPENDENT for (int64_t i = 0; i < (chunk)->count; i++)

typedef struct {
    const double *origin; /* at the first ring point; with no strides, CHUNK copies of a number */
    int64_t strides[4];   /* in values, along time, x, y and z */
} Field;

/* The points that a loop visits. They start `margin` layers inside the ring. */
typedef struct {
    int64_t nodes, points[3], dim, margin;
} Block;

typedef struct {
    const Block *block;
    int64_t start;    /* of the chunk in an output */
    int64_t count;    /* of its values; 0 after the last chunk */
    int64_t index[4]; /* of its first value, along time, x, y and z */
} Chunk;

typedef double Buffer[CHUNK] __attribute__((aligned(64)));

INLINE int64_t size_of(const Block *block) {
    return block->nodes * block->points[0] * block->points[1] * block->points[2];
}

INLINE Chunk chunk_at(const Block *block, int64_t start) {
    const int64_t run = block->nodes * block->points[0];
    const int64_t row = start / run, place = start % run;
    const int64_t count = run - place < CHUNK ? run - place : CHUNK;
    return (Chunk){
        block, start, start < size_of(block) ? count : 0,
        {place % block->nodes, place / block->nodes, row % block->points[1], row / block->points[1]},
    };
}

#define EACH_CHUNK(chunk, block)                                         \
    for (Chunk current = chunk_at(block, 0), *chunk = &current; current.count; \
         current = chunk_at(block, current.start + current.count))

INLINE int is_constant(const Field *field) {
    return !(field->strides[0] | field->strides[1] | field->strides[2] | field->strides[3]);
}

INLINE int is_zero(const Field *field) { return is_constant(field) && field->origin[0] == 0; }

/* The first node of the point with these indices in the block. */
INLINE const double *line_at(const Field *field, const Block *block, int64_t x, int64_t y,
                             int64_t z) {
    const int64_t *strides = field->strides, margin = block->margin;
    return field->origin + (x + margin) * strides[1] + (y + margin) * strides[2] +
           (z + margin) * strides[3];
}

/* Copy a chunk's values, which start in this line, out of a field in which they lie apart. */
const double *collect(const Field *field, const Chunk *chunk, const double *line, double *buffer);

/* A field's values `distance` points from the chunk's, towards a side. They may go to `buffer`. */
INLINE const double *values_towards(const Field *field, const Chunk *chunk, int side, int distance,
                                    double *buffer) {
    if (is_constant(field)) return field->origin;
    const int64_t *index = chunk->index, *strides = field->strides, nodes = chunk->block->nodes;
    const double *line = line_at(field, chunk->block, index[1], index[2], index[3]);
    line += (side % 2 ? distance : -distance) * strides[1 + side / 2];
    if (strides[1] != nodes || (strides[0] != 1 && nodes > 1))
        return collect(field, chunk, line, buffer);
    /* The processor does not foresee the next chunk while a loop goes round many arrays. */
    for (int i = CHUNK; i < 2 * CHUNK; i += 8) __builtin_prefetch(line + index[0] + i, 0, 2);
    return line + index[0];
}

INLINE const double *values_of(const Field *field, const Chunk *chunk, double *buffer) {
    return values_towards(field, chunk, 0, 0, buffer);
}
