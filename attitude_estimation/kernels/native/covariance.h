/* The kernels of covariance.py. */
#include "kernel.h"

/* out (m, m) = j (m, n) p (n, n) j', exactly symmetric */
__attribute__((noinline))
static void project_any(const double *j, const double *p, double *out, ptrdiff_t m, ptrdiff_t n,
                        double *restrict work) {
    double *jp = work, *pj = work + m * n;
    multiply_any(j, p, jp, m, n, n);
    UNROLLED(n, EACH(r, m) EACH(c, n) pj[c * m + r] = jp[r * n + c]);
    multiply_any(j, pj, out, m, n, m);
    UNROLLED(m, EACH(r, m) EACH(c, r) out[c * m + r] = out[r * m + c]);
}

/* As `project`, but it works out only one triangle. */
static inline matrix project_block(matrix j, matrix p) {
    return mirrored(multiply(multiply(j, p), transposed(j)));
}

INLINE void cholesky(const double *p, double *restrict root, ptrdiff_t n) {
    memset(root, 0, sizeof(double) * n * n);
    EACH(j, n) {
        double pivot = p[j * n + j] - inner(root + j * n, root + j * n, j);
        if (pivot <= 1e-15 * p[j * n + j]) continue;
        double k = 1 / sqrt(pivot);
        for (ptrdiff_t i = j; i < n; i++)
            root[i * n + j] = (p[i * n + j] - inner(root + i * n, root + j * n, j)) * k;
    }
}

KERNEL(project, 2, 1, "(m,n),(n,n)->(m,m)") {
    project_any(arg[0], arg[1], arg[2], size[0], size[1], work);
}
KERNEL(invert, 1, 1, "(3,3)->(3,3)") { MAT(1) = invert(MAT(0)); }
KERNEL(cholesky, 1, 1, "(n,n)->(n,n)") {
    ptrdiff_t n = size[0];
    UNROLLED(n, cholesky(arg[0], arg[1], n));
}

KERNEL(propagate, 3, 1, "(m,n),(n,n),(m,m)->(m,m)") {
    project_any(arg[0], arg[1], arg[3], size[0], size[1], work);
    EACH(i, size[0] * size[0]) arg[3][i] += arg[2][i];
}

KERNEL(attitude_variance, 1, 1, "(n,n)->()") {
    NUMBER(1) = 0;
    EACH(i, size[0] < 3 ? size[0] : 3) NUMBER(1) += arg[0][i * size[0] + i];
}

/* The update of n states, of which the residual depends on the first k. */
INLINE void kalman_update(double *const *arg, ptrdiff_t n, ptrdiff_t k, ptrdiff_t stride,
                          double *restrict work) {
    const double *p = arg[0], *h = arg[1];
    double *correction = arg[5], *updated = arg[6];
    double *hp = work, *gain = hp + 3 * n, *a = gain + 3 * n; /* H P and K', both (3, n) */
    matrix noise = MAT(2), innovation_covariance = noise, root;

    EACH(r, 3) EACH(j, n) {
        double sum = 0;
        EACH(i, k) sum += h[r * stride + i] * p[i * n + j];
        hp[r * n + j] = sum;
    }
    EACH(r, 3) EACH(i, k) EACH(c, 3)
        innovation_covariance.e[r][c] += hp[c * n + i] * h[r * stride + i];
    MAT(7) = innovation_covariance;
    cholesky((double *)&innovation_covariance, (double *)&root, 3);
    matrix whiten = invert(root), whiten_transposed = transposed(whiten);
    vector residual = VEC(3), whitened = transform(whiten, residual);
    NUMBER(8) = dot(whitened, whitened);
    if (!(NUMBER(8) < NUMBER(4))) {
        memset(correction, 0, sizeof(double) * n);
        memcpy(updated, p, sizeof(double) * n * n);
        return;
    }
    EACH(i, n)
        scatter(transform(whiten_transposed, transform(whiten, gather(hp + i, n))), gain + i, n);
    /* Joseph's form, a row at a time: with A = (I - K H) P, it is A + (K R - A H') K'. */
    EACH(i, n) {
        vector row = gather(gain + i, n);
        correction[i] = dot(row, residual);
        EACH(j, n) a[j] = p[i * n + j] - dot(row, gather(hp + j, n));
        vector ah = {{inner(a, h, k), inner(a, h + stride, k), inner(a, h + 2 * stride, k)}};
        vector rest = difference(transform(noise, row), ah);
        EACH(j, n) a[j] += dot(rest, gather(gain + j, n));
        EACH(j, n) updated[i * n + j] = a[j];
    }
    EACH(i, n) EACH(j, i) updated[j * n + i] = updated[i * n + j];
}

KERNEL(kalman_update, 5, 4, "(n,n),(3,k),(3,3),(3),()->(n),(n,n),(3,3),()") {
    ptrdiff_t n = size[0], k = size[2];
    if (k == 3 && n >= 3) UNROLLED(n, kalman_update(arg, n, 3, 3, work));
    else kalman_update(arg, n, k < n ? k : n, k, work);
}

static void reset_covariance(const double *p, quaternion turn, double *restrict out, ptrdiff_t n) {
    if (n < 3) return refuse(out, n * n);
    matrix back = as_matrix(inverse(turn));
    memcpy(out, p, sizeof(double) * n * n);
    set_block(project_block(back, get_block(p, n)), out, n);
    for (ptrdiff_t i = 3; i < n; i++) {
        vector coupling = transform(back, gather(p + i * n, 1));
        scatter(coupling, out + i * n, 1);
        scatter(coupling, out + i, n);
    }
}

KERNEL(reset_covariance, 2, 1, "(n,n),(3)->(n,n)") {
    reset_covariance(arg[0], from_rotvec(VEC(1)), arg[2], size[0]);
}

KERNEL(apply_correction, 4, 3, "(4),(s),(n),(n,n)->(4),(s),(n,n)") {
    ptrdiff_t n = size[2];
    int fits = n == 3 + size[1];
    quaternion turn = from_rotvec(fits ? VEC(2) : all(NAN));
    QUAT(4) = normalised(compose(QUAT(0), turn));
    EACH(i, size[1]) arg[5][i] = fits ? arg[1][i] + arg[2][3 + i] : NAN;
    reset_covariance(arg[3], turn, arg[6], n);
}

KERNEL(turning_transition, 2, 1, "(3),(n,n)->(n,n)") {
    ptrdiff_t n = size[1];
    double *f = arg[2];
    if (n < 3) return refuse(f, n * n);
    matrix jacobian = right_jacobian(VEC(0));
    memcpy(f, arg[1], sizeof(double) * n * n);
    for (ptrdiff_t j = 3; j < n; j++) scatter(transform(jacobian, gather(f + j, n)), f + j, n);
    set_block(into_rotated(VEC(0)), f, n);
}

KERNEL(as_direction, 2, 2, "(3),(3,3)->(3),(3,3)") {
    const double least_variance = 1e-14;
    double k = reciprocal_length(dot(VEC(0), VEC(0)));
    double along = (arg[1][0] + arg[1][4] + arg[1][8]) / 3;
    VEC(2) = scaled(VEC(0), k);
    MAT(3) = project_block(skew(VEC(2)), MAT(1));
    EACH(i, 3) EACH(j, 3) {
        double *entry = &arg[3][3 * i + j];
        *entry = (*entry + arg[2][i] * arg[2][j] * along) * k * k + (i == j) * least_variance;
    }
}

static void plus_block(double *const *arg, const ptrdiff_t *size, ptrdiff_t rows, ptrdiff_t columns,
                       ptrdiff_t first) {
    memcpy(arg[2], arg[0], sizeof(double) * size[0] * size[1]);
    if (first + rows > size[0] || first + columns > size[1])
        refuse(arg[2], size[0] * size[1]);
    else
        EACH(i, rows) EACH(j, columns)
            arg[2][(first + i) * size[1] + first + j] += arg[1][i * columns + j];
}

KERNEL(add_to_attitude, 2, 1, "(m,n),(s,k)->(m,n)") { plus_block(arg, size, size[2], size[3], 0); }
KERNEL(add_to_rate, 2, 1, "(m,n),(3,3)->(m,n)") { plus_block(arg, size, 3, 3, 3); }
