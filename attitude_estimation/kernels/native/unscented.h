/* The kernels of unscented.py. */
#include "kernel.h"

INLINE void unscented_moments(double *const *arg, ptrdiff_t n, ptrdiff_t m, double *restrict bend) {
    const double *ahead = arg[0], *behind = arg[1], *centre = arg[2];
    double k = 0.5 / NUMBER(3), *restrict mean = arg[4], *slopes = arg[5];
    double *restrict curvature = arg[6];
    EACH(i, m) mean[i] = centre[i];
    EACH(i, m * m) curvature[i] = 0;
    EACH(p, n) {
        EACH(i, m) {
            bend[i] = (ahead[p * m + i] + behind[p * m + i] - 2 * centre[i]) * k;
            slopes[i * n + p] = (ahead[p * m + i] - behind[p * m + i]) * k;
            mean[i] += 2 * k * bend[i];
        }
        EACH(i, m) EACH(j, m) curvature[i * m + j] += bend[i] * bend[j];
    }
}

KERNEL(unscented_moments, 4, 3, "(n,m),(n,m),(m),()->(m),(m,n),(m,m)") {
    ptrdiff_t m = size[1];
    UNROLLED(m, unscented_moments(arg, size[0], m, work));
}

KERNEL(sigma_offsets, 3, 1, "(p,n),(n,n),()->(p,n)") {
    ptrdiff_t n = size[1];
    EACH(i, n) EACH(j, n) work[j * n + i] = arg[1][i * n + j] * NUMBER(2);
    multiply_any(arg[0], work, arg[3], size[0], n, n);
}
