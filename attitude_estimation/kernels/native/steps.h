/* The kernels of steps.py. */
#include "kernel.h"

KERNEL(linearise_direction, 3, 2, "(3),(3),(4)->(3),(3,3)") {
    vector predicted = to_body(QUAT(2), VEC(1));
    VEC(3) = turn_between(VEC(0), predicted);
    MAT(4) = across(predicted);
}

KERNEL(covariance_with_rate, 2, 1, "(6,6),(3,3)->(9,9)") {
    EACH(i, 9) EACH(j, 9) {
        double entry = arg[0][6 * (i < 6 ? i : i - 3) + (j < 6 ? j : j - 3)];
        arg[2][9 * i + j] = (i / 3 == 1) == (j / 3 == 1) ? entry : -entry;
    }
    EACH(i, 3) EACH(j, 3) arg[2][9 * (3 + i) + 3 + j] += arg[1][3 * i + j];
}
