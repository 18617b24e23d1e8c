/* The kernels of particles.py and resampling.py. */
#include "kernel.h"

KERNEL(normalised_weights, 1, 1, "(p)->(p)") {
    double most = -INFINITY, sum = 0;
    EACH(p, size[0]) most = arg[0][p] > most ? arg[0][p] : most;
    EACH(p, size[0]) sum += arg[1][p] = exp(arg[0][p] - most);
    EACH(p, size[0]) arg[1][p] *= 1 / sum;
}

/* out (n, n) += the weighted sum of the outer products of the rows of points (count, n) */
INLINE void add_squares(const double *points, const double *weights, double *restrict out,
                        ptrdiff_t count, ptrdiff_t n) {
    EACH(p, count) EACH(i, n) {
        double weighted = weights[p] * points[p * n + i];
        EACH(j, i + 1) out[i * n + j] += weighted * points[p * n + j];
    }
    EACH(i, n) EACH(j, i) out[j * n + i] = out[i * n + j];
}

/* Squaring a matrix again and again leaves only its first eigenvector, in every row. */
static quaternion mean_attitude(const double *attitudes, const double *weights, ptrdiff_t count) {
    double power[16] = {0}, square[16];
    add_squares(attitudes, weights, power, count, 4);
    EACH(_, 30) {
        multiply_any(power, power, square, 4, 4, 4);
        double k = 1 / (square[0] + square[5] + square[10] + square[15]);
        EACH(i, 16) power[i] = square[i] * k;
    }
    return from_products(power);
}

INLINE void add_moments(double *restrict points, const double *weights, double *restrict mean,
                        double *restrict covariance, ptrdiff_t count, ptrdiff_t n) {
    EACH(i, n) mean[i] = 0;
    EACH(p, count) EACH(i, n) mean[i] += weights[p] * points[p * n + i];
    EACH(p, count) EACH(i, n) points[p * n + i] -= mean[i];
    add_squares(points, weights, covariance, count, n);
}

INLINE void as_points(const quaternion *rotations, double stretch, const double *states,
                      double *restrict points, ptrdiff_t count, ptrdiff_t n) {
    EACH(p, count) {
        scatter(as_rodrigues(rotations[p], stretch), points + p * n, 1);
        EACH(i, n - 3) points[p * n + 3 + i] = states[p * (n - 3) + i];
    }
}

KERNEL(cloud_moments, 4, 4, "(p,4),(p,s),(p),(n,n)->(4),(),(n),(n,n)") {
    ptrdiff_t count = size[0], n = size[3];
    quaternion centre = QUAT(4) = mean_attitude(arg[0], arg[2], count);
    quaternion *rotations = (quaternion *)work;
    double *points = (double *)(rotations + count), stretch = 0;
    EACH(p, count) {
        rotations[p] = compose(inverse(centre), (&QUAT(0))[p]);
        if (squared(rotations[p].e[3]) < 0.5) stretch = 1;
    }
    NUMBER(5) = stretch;
    if (n != 3 + size[2]) {
        refuse(arg[6], n), refuse(arg[7], n * n);
        return;
    }
    memcpy(arg[7], arg[3], sizeof(double) * n * n);
    UNROLLED(n, as_points(rotations, stretch, arg[1], points, count, n));
    UNROLLED(n, add_moments(points, arg[2], arg[6], arg[7], count, n));
}

INLINE void scattered(double *const *arg, ptrdiff_t count, ptrdiff_t drawn, ptrdiff_t n,
                      double *restrict error) {
    EACH(draw, drawn) {
        EACH(i, n) error[i] = inner(arg[3] + i * n, arg[2] + draw * n, i + 1);
        quaternion rotation = from_rotvec(load(error));
        double sign = 1;
        for (ptrdiff_t p = draw; p < count; p += drawn, sign = -sign) {
            (&QUAT(4))[p] = normalised(compose((&QUAT(0))[p], rotation));
            EACH(i, n - 3) arg[5][p * (n - 3) + i] = arg[1][p * (n - 3) + i] + sign * error[3 + i];
            rotation = inverse(rotation);
        }
    }
}

KERNEL(scattered, 4, 2, "(p,4),(p,s),(k,n),(n,n)->(p,4),(p,s)") {
    ptrdiff_t count = size[0], drawn = size[3], n = size[4];
    if (n != 3 + size[2] || drawn == 0) refuse(arg[4], 4 * count), refuse(arg[5], size[2] * count);
    else UNROLLED(n, scattered(arg, count, drawn, n, work));
}
