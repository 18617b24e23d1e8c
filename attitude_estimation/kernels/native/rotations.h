/* The kernels of vectors.py and rotations.py. */
#include "kernel.h"

KERNEL(dot, 2, 1, "(n),(n)->()") {
    ptrdiff_t n = size[0];
    UNROLLED(n, NUMBER(2) = inner(arg[0], arg[1], n));
}

KERNEL(length, 1, 1, "(n)->()") { NUMBER(1) = sqrt(inner(arg[0], arg[0], size[0])); }
KERNEL(cross, 2, 1, "(3),(3)->(3)") { VEC(2) = cross(VEC(0), VEC(1)); }
KERNEL(skew, 1, 1, "(3)->(3,3)") { MAT(1) = skew(VEC(0)); }
KERNEL(transform, 2, 1, "(m,n),(n)->(m)") {
    ptrdiff_t n = size[1];
    if (n == 3 && size[0] == 3) VEC(2) = transform(MAT(0), VEC(1));
    else UNROLLED(n, EACH(i, size[0]) arg[2][i] = inner(arg[0] + i * n, arg[1], n));
}

KERNEL(multiply, 2, 1, "(m,n),(n,k)->(m,k)") {
    multiply_any(arg[0], arg[1], arg[2], size[0], size[1], size[2]);
}

KERNEL(outer, 2, 1, "(m),(n)->(m,n)") {
    EACH(i, size[0]) EACH(j, size[1]) arg[2][i * size[1] + j] = arg[0][i] * arg[1][j];
}

KERNEL(unit, 1, 1, "(n)->(n)") {
    double k = reciprocal_length(inner(arg[0], arg[0], size[0]));
    EACH(i, size[0]) arg[1][i] = arg[0][i] * k;
}

KERNEL(compose, 2, 1, "(4),(4)->(4)") { QUAT(2) = compose(QUAT(0), QUAT(1)); }
KERNEL(to_reference, 2, 1, "(4),(3)->(3)") { VEC(2) = to_reference(QUAT(0), VEC(1)); }
KERNEL(to_body, 2, 1, "(4),(3)->(3)") { VEC(2) = to_body(QUAT(0), VEC(1)); }
KERNEL(from_rotvec, 1, 1, "(3)->(4)") { QUAT(1) = from_rotvec(VEC(0)); }
KERNEL(as_rotvec, 1, 1, "(4)->(3)") { VEC(1) = minus(QUAT(0), IDENTITY); }
KERNEL(plus, 2, 1, "(4),(3)->(4)") { QUAT(2) = plus(QUAT(0), VEC(1)); }
KERNEL(minus, 2, 1, "(4),(4)->(3)") { VEC(2) = minus(QUAT(0), QUAT(1)); }
KERNEL(as_matrix, 1, 1, "(4)->(3,3)") { MAT(1) = as_matrix(QUAT(0)); }
KERNEL(turn_between, 2, 1, "(3),(3)->(3)") { VEC(2) = turn_between(VEC(0), VEC(1)); }
KERNEL(across, 1, 1, "(3)->(3,3)") { MAT(1) = across(VEC(0)); }

KERNEL(from_matrix, 1, 1, "(3,3)->(4)") {
    const double *m = arg[0];
    double trace = m[0] + m[4] + m[8], products[4][4];
    double twist[3] = {m[7] - m[5], m[2] - m[6], m[3] - m[1]};
    EACH(i, 3) {
        EACH(j, 3) products[i][j] = m[3 * i + j] + m[3 * j + i] + (i == j ? 1 - trace : 0);
        products[i][3] = products[3][i] = twist[i];
    }
    products[3][3] = 1 + trace;
    QUAT(1) = from_products((double *)products);
}

KERNEL(from_euler, 1, 1, "(3)->(4)") {
    quaternion q = IDENTITY;
    EACH(i, 3) q = compose(from_rotvec(scaled(column(eye(1), i), arg[0][i])), q);
    QUAT(1) = q;
}

KERNEL(as_euler, 1, 1, "(4)->(3)") {
    double x = arg[0][0], y = arg[0][1], z = arg[0][2], w = arg[0][3];
    double half_sum = atan2(z + x, w - y), half_difference = atan2(z - x, w + y);
    VEC(1) = vector_of(remainder(half_sum - half_difference, 2 * PI),
                       2 * atan2(hypot(w + y, z - x), hypot(w - y, z + x)) - PI / 2,
                       remainder(half_sum + half_difference, 2 * PI));
}

KERNEL(integrate_rate, 3, 1, "(3),(3),()->(3)") {
    VEC(3) = integrate_rate(VEC(0), VEC(1), NUMBER(2));
}

KERNEL(euler_axes, 1, 1, "(3)->(3,3)") {
    double roll = arg[0][0], pitch = arg[0][1];
    MAT(1) = (matrix){{{1, 0, -sin(pitch)},
                       {0, cos(roll), sin(roll) * cos(pitch)},
                       {0, -sin(roll), cos(roll) * cos(pitch)}}};
}

KERNEL(from_rodrigues, 2, 1, "(3),()->(4)") {
    double a = NUMBER(1);
    vector v = scaled(VEC(0), 1 / (2 + 2 * a));
    double square = dot(v, v), w = (sqrt(1 + (1 - a * a) * square) - a * square) / (1 + square);
    QUAT(2) = quaternion_of(scaled(v, a + w), w);
}

KERNEL(as_rodrigues, 2, 1, "(4),()->(3)") {
    VEC(2) = as_rodrigues(QUAT(0), NUMBER(1));
}

KERNEL(turn_by_gyro, 5, 2, "(4),(3),(3),(3),()->(4),(3)") {
    VEC(6) = integrate_rate(difference(VEC(1), VEC(3)), difference(VEC(2), VEC(3)), NUMBER(4));
    QUAT(5) = plus(QUAT(0), VEC(6));
}
