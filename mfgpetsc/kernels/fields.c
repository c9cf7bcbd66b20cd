/* Bringing a field's values together. */

#include "fields.h"

KERNEL static void collect_lines(const Field *field, const Chunk *chunk, const double *line,
                                 double *restrict buffer) {
    const int64_t nodes = chunk->block->nodes, in_time = field->strides[0];
    int64_t node = chunk->index[0];
    for (int64_t left = chunk->count; left > 0; line += field->strides[1], node = 0) {
        const int64_t count = nodes - node < left ? nodes - node : left;
        const double first = *line;
        if (in_time == 0) for (int64_t i = 0; i < count; i++) buffer[i] = first;
        else for (int64_t i = 0; i < count; i++) buffer[i] = line[(node + i) * in_time];
        buffer += count;
        left -= count;
    }
}

const double *collect(const Field *field, const Chunk *chunk, const double *line, double *buffer) {
    collect_lines(field, chunk, line, buffer);
    return buffer;
}

/* split: from lines that hold all fields at each node, to one array [point][node] for each field.
 * Point p takes line sources[p], of `own` below `owned` and of `ghosts` from there on, or zeros
 * for NOWHERE. The arrays lie `stride` values apart. */
#define SPLIT(real)                                                                               \
    INLINE void split_line_##real(const int64_t fields, int64_t nodes, const real *line,          \
                                  int64_t stride, real *out) {                                    \
        for (int64_t f = 0; f < fields; f += 2)                                                   \
            INDEPENDENT for (int64_t n = 0; n < nodes; n++) {                                     \
                out[f * stride + n] = line[n * fields + f];                                       \
                out[(f + 1) * stride + n] = line[n * fields + f + 1];                             \
            }                                                                                     \
    }                                                                                             \
                                                                                                  \
    KERNEL void split_##real(int64_t points, int64_t fields, int64_t nodes,                       \
                             const int32_t *sources, int64_t owned, const real *own,              \
                             const real *ghosts, int64_t stride, real *out) {                     \
        for (int64_t p = 0; p < points; p++, out += nodes) {                                      \
            const int64_t source = sources[p], length = fields * nodes;                           \
            if (source == NOWHERE) {                                                              \
                for (int64_t f = 0; f < fields; f++)                                              \
                    memset(out + f * stride, 0, nodes * sizeof(real));                            \
                continue;                                                                         \
            }                                                                                     \
            const real *line = source < owned ? own + source * length                             \
                                              : ghosts + (source - owned) * length;               \
            if (fields == 2) split_line_##real(2, nodes, line, stride, out);                      \
            else split_line_##real(fields, nodes, line, stride, out);                             \
        }                                                                                         \
    }

SPLIT(float)
SPLIT(double)
