/* Loops over trilinear voxels. Corners and Gauss points are numbered 4x + 2y + z, with x, y, z in {0, 1}. */
#include <stdint.h>

#define INLINE static inline __attribute__((always_inline))
#define FOR(i, count) _Pragma("GCC unroll 16") for (int i = 0; i < count; i++)
#define BIT(J) (4 >> (J))

typedef $real real; /* the stiffness's precision */
typedef real vec __attribute__((vector_size(8 * sizeof(real)), aligned(sizeof(real))));
typedef double wide __attribute__((vector_size(64), aligned(8)));

static const int gmsh[8] = {0, 4, 3, 7, 1, 5, 2, 6}; /* where each corner stands among a cell's nodes */
/* For each axis, the lower corners of the four edges along it. */
static const int edge[3][4] = {{0, 1, 2, 3}, {0, 1, 4, 5}, {0, 2, 4, 6}};

/* From four parallel edges to the Gauss points beside them, for doubles or vecs. It is its own transpose. */
#define FAR 0.21132486540518713 /* (1 - 1/sqrt 3) / 2 */
#define INTERPOLATE(v, far)                                                                                  \
    FOR(stage, 2) FOR(pair, 2) {                                                                             \
        const int low = stage ? pair : 2 * pair, high = low + 1 + stage;                                     \
        const __typeof__(*v) move = far * (v[high] - v[low]);                                                \
        v[low] += move, v[high] -= move;                                                                     \
    }

/* F + grad w at the points. `slope` is one over the length of each edge. */
void gradient(int64_t count, const int32_t *nodes, const double *restrict slope, const double *restrict F,
              const double *restrict w, double *restrict out) {
    for (; count--; nodes += 8, out += 72)
        FOR(i, 3) {
            double at[8], v[4];
            FOR(a, 8) at[a] = w[3 * (int64_t)nodes[gmsh[a]] + i];
            FOR(J, 3) {
                FOR(e, 4) v[e] = slope[J] * (at[edge[J][e] + BIT(J)] - at[edge[J][e]]);
                INTERPOLATE(v, FAR)
                FOR(e, 4) FOR(end, 2) out[9 * (edge[J][e] + end * BIT(J)) + 3 * i + J] = F[3 * i + J] + v[e];
            }
        }
}

/* The transpose, for row i of one cell's stress. Also adds that row to `sum`. */
INLINE void corner_forces(const double *slope, const double *P, int i, double force[8], double *sum) {
    double v[4];
    FOR(a, 8) force[a] = 0;
    FOR(J, 3) {
        FOR(e, 4) v[e] = P[9 * edge[J][e] + 3 * i + J] + P[9 * (edge[J][e] + BIT(J)) + 3 * i + J];
        sum[3 * i + J] += (v[0] + v[1]) + (v[2] + v[3]);
        INTERPOLATE(v, FAR)
        FOR(e, 4) force[edge[J][e]] -= slope[J] * v[e], force[edge[J][e] + BIT(J)] += slope[J] * v[e];
    }
}

/* Adds the nodal forces to y; and to `sum`, the stresses and then the squares of the cells' forces. */
void scatter(int64_t count, const int32_t *nodes, const double *restrict slope, const double *restrict P,
             double *restrict y, double *restrict sum) {
    for (; count--; nodes += 8, P += 72)
        FOR(i, 3) {
            double force[8], square = 0;
            corner_forces(slope, P, i, force, sum);
            FOR(a, 8) y[3 * (int64_t)nodes[gmsh[a]] + i] += force[a], square += force[a] * force[a];
            sum[9] += square;
        }
}

/* A stencil holds the 3 x 3 blocks of the stiffness between each node and the 13 neighbours after it, for
   eight nodes in a `vec`. Its grid has both faces of the cell, and `shift` leads from a voxel's first corner
   to each of the others there. No diagonal is needed, as a translation causes no force. */
#define SLOT(a, b) (9 * ((b) / 4 - (a) / 4) + 3 * ((b) / 2 % 2 - (a) / 2 % 2) + (b) % 2 - (a) % 2 - 1)

/* Adds the cells' tangents A, with `springs` on their diagonal and any `bulk` modulus on the mean of
   cofactor : grad w. slopes[point][J] runs over the corners. */
void assemble(int64_t count, const int64_t *first, const int64_t *shift, const vec *slopes,
              const double *slope, const double *A, double springs, const double *bulk,
              const double *cofactor, real *restrict stencil) {
    for (int64_t c = 0; c < count; c++, A += 648) {
        real T[8][9][9];
        vec K[3][3][8], swelling[3] = {{0}}; /* K[i][k][a] runs over b, for i <= k */
        for (int m = 0; m < 81; m++) ((vec *)T)[m] = __builtin_convertvector(((const wide *)A)[m], vec);
        FOR(q, 8) FOR(m, 9) T[q][m][m] += (real)springs;
        for (int i = 0; bulk && i < 3; i++) {
            double force[8], unused[9] = {0};
            corner_forces(slope, cofactor + 72 * c, i, force, unused);
            FOR(a, 8) swelling[i][a] = force[a];
        }
        for (int i = 0; i < 3; i++)
            for (int k = i; k < 3; k++) {
                vec block[8];
                FOR(a, 8) block[a] = (bulk ? (real)bulk[c] / 8 : 0) * swelling[i][a] * swelling[k];
                FOR(J, 3) {
                    vec v[4] = {{0}};
                    FOR(e, 4) FOR(end, 2) FOR(L, 3) {
                        const int q = edge[J][e] + end * BIT(J);
                        v[e] += T[q][3 * i + J][3 * k + L] * slopes[3 * q + L];
                    }
                    INTERPOLATE(v, (real)FAR)
                    FOR(e, 4) {
                        v[e] *= (real)slope[J];
                        block[edge[J][e]] -= v[e], block[edge[J][e] + BIT(J)] += v[e];
                    }
                }
                FOR(a, 8) K[i][k][a] = block[a];
            }
        FOR(a, 7) {
            const int64_t node = first[c] + shift[a];
            real *blocks = stencil + node / 8 * 936 + node % 8;
            FOR(b, 8) FOR(i, 3) FOR(k, 3)
                if (b > a) blocks[72 * SLOT(a, b) + 24 * i + 8 * k] += i <= k ? K[i][k][a][b] : K[k][i][b][a];
        }
    }
}

/* Adds to y the forces of some `groups` of eight nodes. u and y are three rows of `length`. */
void multiply(int64_t count, const int64_t *groups, const int64_t *neighbour, const vec *stencil,
              int64_t length, const real *u, real *y) {
#define AT(array, i, offset) (*(vec *)(array + (i) * length + 8 * *groups + (offset)))
    for (; count--; groups++) {
        const vec *K = stencil + 117 * *groups;
        vec own[3] = {{0}}, d[3];
        for (int slot = 0; slot < 13; slot++, K += 9) {
            FOR(k, 3) d[k] = AT(u, k, neighbour[slot]) - AT(u, k, 0);
            FOR(i, 3) own[i] += K[3 * i] * d[0] + K[3 * i + 1] * d[1] + K[3 * i + 2] * d[2];
            FOR(k, 3) AT(y, k, neighbour[slot]) -= K[k] * d[0] + K[3 + k] * d[1] + K[6 + k] * d[2];
        }
        FOR(i, 3) AT(y, i, 0) += own[i];
    }
}

/* On the planes x of the stencil's grid from `start` to before `stop`: sets u = w + H X or, if `back`, adds
   `scale` times the forces in u to w, and their moments to H. */
void unfold(const int64_t *shape, const double *slope, int64_t start, int64_t stop, int64_t back, double scale,
            double *restrict w, double *restrict H, int64_t length, real *restrict u) {
    const int64_t nx = shape[0], ny = shape[1], nz = shape[2];
    for (int64_t x = start; x < stop; x++)
        for (int64_t y = 0; y <= ny; y++) {
            const double X = x / slope[0], Y = y / slope[1], edge = 1 / slope[2];
            double *row = w + 3 * nz * (x % nx * ny + y % ny), sum[3] = {0}, moment[3] = {0};
            real *v = u + (nz + 1) * (x * (ny + 1) + y);
            for (int64_t z = 0; z <= nz; z++) {
                double *node = row + 3 * (z < nz ? z : 0);
                FOR(i, 3)
                    if (back) {
                        const double force = scale * v[i * length + z];
                        node[i] += force, sum[i] += force, moment[i] += sum[i];
                    } else
                        v[i * length + z] =
                            node[i] + (H[3 * i] * X + H[3 * i + 1] * Y) + H[3 * i + 2] * edge * z;
            }
            if (back)
                FOR(i, 3) {
                    H[3 * i] += X * sum[i], H[3 * i + 1] += Y * sum[i];
                    H[3 * i + 2] += edge * ((nz + 1) * sum[i] - moment[i]);
                }
        }
}
