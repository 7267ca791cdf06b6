/* The fast kernel. `first` gives det F, the energy and P; `second` the 45 entries of the tangent too. */
static void first(const double *restrict w, const vec *restrict f, vec *restrict out) {
$first
}

static void second(const double *restrict w, const vec *restrict f, vec *restrict out) {
$second
}

static const int place[81] = {$place};

/* Returns the first point that has no finite response, or -1. A may be null. */
int64_t evaluate(const double *w, int64_t count, const double *F, double *W, double *P, double *A) {
    for (int64_t start = 0; start < count; start += LANES) {
        const int used = count - start < LANES ? count - start : LANES;
        vec f[9], out[56], poison = {0};
        for (int lane = 0; lane < LANES; lane++)
            for (int m = 0; m < 9; m++) f[m][lane] = F[9 * (start + (lane < used ? lane : 0)) + m];
        (A ? second : first)(w, f, out);
        for (int m = 0; m < (A ? 56 : 11); m++) poison += 0 * out[m];
        for (int lane = 0; lane < used; lane++) {
            const int64_t point = start + lane;
            const double *result = (const double *)out + lane;
            if (!(result[0] > 0) || poison[lane] != 0) return point;
            W[point] = result[LANES];
#pragma GCC unroll 9
            for (int m = 0; m < 9; m++) P[9 * point + m] = result[LANES * (2 + m)];
            if (!A) continue;
#pragma GCC unroll 81
            for (int m = 0; m < 81; m++) A[81 * point + m] = result[LANES * (11 + place[m])];
        }
    }
    return -1;
}
