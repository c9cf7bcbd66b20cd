/* The loops of level.c for K > 1 populations, whose blocks are dense 2K x 2K, row by row. */

#define FOR_POPULATIONS(function, level, ...)                              \
    do {                                                                   \
        unsigned mode = flush_denormals();                                 \
        if (level->populations == 2) function(level, 2, __VA_ARGS__);      \
        else if (level->populations == 4) function(level, 4, __VA_ARGS__); \
        else function(level, level->populations, __VA_ARGS__);             \
        restore(mode);                                                     \
    } while (0)

INLINE void multiply_many(const Level *level, const int K, const Pair *x, const Pair *ghosts,
                          Pair *y) {
    const int64_t points = level->points, steps = level->steps, line = steps * K, F = 2 * K;
    for (int64_t p = 0; p < points; p++) {
        const Pair *here = x + p * line;
        Pair *restrict out = y + p * line;
        const double rate = level->time_links[p];
        const float *sums = &level->row_sums[p * line * K].uu;
        for (int64_t n = 0; n < steps; n++)
            for (int k = 0; k < K; k++, sums += 2 * F) {
                const double *values = &here[n * K].u;
                double hjb = n + 1 < steps ? -rate * here[(n + 1) * K + k].u : 0;
                double fp = n > 0 ? -rate * here[(n - 1) * K + k].m : 0;
                for (int j = 0; j < F; j++) hjb += sums[j] * values[j], fp += sums[F + j] * values[j];
                out[n * K + k] = (Pair){hjb, fp};
            }
        for (int side = 0; side < level->sides; side++) {
            const int64_t q = level->neighbours[p * level->sides + side];
            const Pair *there = q < points ? x + q * line : ghosts + (q - points) * line;
            const Link *links = line_of(level, side, p);
            for (int64_t i = 0; i < line; i++) {
                const double du = there[i].u - here[i].u, dm = there[i].m - here[i].m;
                out[i].u += links[i].uu * du;
                out[i].m += links[i].mu * du + links[i].mm * dm;
            }
        }
    }
}

/* Gauss-Jordan in place. The diagonal is dominant enough to do without exchanges. */
INLINE void invert(const int F, float *a) {
    for (int i = 0; i < F; i++) {
        const float scale = 1 / a[i * F + i];
        a[i * F + i] = 1;
        for (int j = 0; j < F; j++) a[i * F + j] *= scale;
        for (int r = 0; r < F; r++) {
            if (r == i) continue;
            const float share = a[r * F + i];
            a[r * F + i] = 0;
            for (int j = 0; j < F; j++) a[r * F + j] -= share * a[i * F + j];
        }
    }
}

INLINE void factor_many(const Level *level, const int K, float damping) {
    const int64_t steps = level->steps, F = 2 * K, size = F * F;
    float *pivots = &level->pivots->uu;
    for (int64_t p = 0; p < level->points; p++)
        for (int64_t n = 0; n < steps; n++) {
            float *a = pivots + (p * steps + n) * size;
            memcpy(a, &level->row_sums->uu + (p * steps + n) * size, size * sizeof(float));
            for (int side = 0; side < level->sides; side++) {
                const int64_t q = level->neighbours[p * level->sides + side];
                const Link *to = line_of(level, side, p) + n * K;
                for (int k = 0; k < K && q != p; k++) {
                    float *b = a + 2 * k * F + 2 * k;
                    b[0] -= (1 + damping) * to[k].uu;
                    b[F] -= (1 + damping) * to[k].mu;
                    b[F + 1] -= (1 + damping) * to[k].mm;
                }
                if (q >= p) continue;
                const Link *back = line_of(level, side ^ 1, q) + n * K;
                for (int k = 0; k < K; k++)
                    for (int l = 0; l < K; l++) {
                        const float *e = pivots + (q * steps + n) * size + 2 * k * F + 2 * l;
                        float *b = a + 2 * k * F + 2 * l;
                        const float uu = e[0] * back[l].uu + e[1] * back[l].mu;
                        const float mu = e[F] * back[l].uu + e[F + 1] * back[l].mu;
                        const float um = e[1] * back[l].mm, mm = e[F + 1] * back[l].mm;
                        b[0] -= to[k].uu * uu;
                        b[1] -= to[k].uu * um;
                        b[F] -= to[k].mu * uu + to[k].mm * mu;
                        b[F + 1] -= to[k].mu * um + to[k].mm * mm;
                    }
            }
            const float rate = level->time_links[p];
            for (int i = 1; i < F && n > 0; i += 2)
                for (int j = 0; j < F; j += 2) a[i * F + j] -= rate * rate * a[i * F + j - size];
            invert(F, a);
        }
}

INLINE void subtract_many(const Level *level, int side, int64_t p, int64_t q,
                          SmallPair *restrict z) {
    const int64_t line = level->steps * level->populations;
    const Link *links = line_of(level, side, p);
    const SmallPair *solved = level->work + q * line;
    for (int64_t i = 0; i < line; i++) {
        z[i].u -= links[i].uu * solved[i].u;
        z[i].m -= links[i].mu * solved[i].u + links[i].mm * solved[i].m;
    }
}

INLINE void solve_line_many(const Level *level, const int K, int64_t p, float *restrict z) {
    const int64_t steps = level->steps, F = 2 * K;
    const float *pivots = &level->pivots->uu + p * steps * F * F, rate = level->time_links[p];
    float right[F];
    for (int64_t n = 0; n < steps; n++) {
        for (int j = 0; j < F; j++)
            right[j] = z[n * F + j] + (n > 0 && j % 2 ? rate * z[(n - 1) * F + j] : 0);
        for (int i = 0; i < F; i++) {
            float sum = 0;
            for (int j = 0; j < F; j++) sum += pivots[(n * F + i) * F + j] * right[j];
            z[n * F + i] = sum;
        }
    }
    for (int64_t n = steps - 2; n >= 0; n--)
        for (int i = 0; i < F; i++) {
            float sum = 0;
            for (int j = 0; j < F; j += 2) sum += pivots[(n * F + i) * F + j] * z[(n + 1) * F + j];
            z[n * F + i] += rate * sum;
        }
}

INLINE void smooth_many(const Level *level, const int K, const Pair *right, Pair *x) {
    const int64_t points = level->points, line = level->steps * K, sides = level->sides;
    for (int64_t p = 0; p < points; p++) {
        SmallPair *z = level->work + p * line;
        for (int64_t i = 0; i < line; i++)
            z[i] = (SmallPair){right[p * line + i].u, right[p * line + i].m};
        for (int k = 0; k < sides; k++) {
            const int64_t q = level->neighbours[p * sides + k];
            if (q < p) subtract_many(level, k, p, q, z);
        }
        solve_line_many(level, K, p, &z->u);
    }
    SmallPair *z = level->work + points * line; /* a spare line */
    for (int64_t p = points - 1; p >= 0; p--) {
        memset(z, 0, line * sizeof(SmallPair));
        for (int k = 0; k < sides; k++) {
            const int64_t q = level->neighbours[p * sides + k];
            if (q > p && q < points) subtract_many(level, k, p, q, z);
        }
        solve_line_many(level, K, p, &z->u);
        SmallPair *restrict solved = level->work + p * line;
        for (int64_t i = 0; i < line; i++) {
            solved[i] = (SmallPair){solved[i].u + z[i].u, solved[i].m + z[i].m};
            x[p * line + i] = (Pair){solved[i].u, solved[i].m};
        }
    }
}
