/* The kernels of rigid_body.py. */
#include "kernel.h"
#include "../../compiled/c/kernels/rigid_body.h"

static inline vector outside_torque(quaternion q, matrix inertia, vector gravity_gradient,
                                    const vector *levers, const vector *pulls, ptrdiff_t count) {
    vector gradient_body = to_body(q, gravity_gradient);
    vector torque = cross(gradient_body, transform(inertia, gradient_body));
    EACH(i, count) torque = add(torque, cross(levers[i], to_body(q, pulls[i])));
    return torque;
}

KERNEL(outside_torque, 5, 1, "(4),(3,3),(3),(k,3),(k,3)->(3)") {
    VEC(5) = outside_torque(QUAT(0), MAT(1), VEC(2), &VEC(3), &VEC(4), size[2]);
}

KERNEL(rigid_body_step, 11, 2, "(4),(3),(3,3),(3,3),(3),(3),(3),(3,3),(k,3),(3,k,3),()->(4),(3)") {
    static const int halves[4] = {0, 1, 1, 2};
    static const double weights[4] = {1. / 6, 1. / 3, 1. / 3, 1. / 6};
    matrix inertia = MAT(2), carried = less(inertia, MAT(3)), compliance = invert(carried);
    vector torque = VEC(4), wheel_momentum = VEC(5), wheel_torque = VEC(6);
    const vector *gravity_gradient = &VEC(7), *levers = &VEC(8), *pulls = &VEC(9);
    double span = NUMBER(10);
    spin start = {QUAT(0), VEC(1)}, end = start, slope = {{{0}}, {{0}}};

    EACH(stage, 4) {
        int at = halves[stage];
        spin m = moved_along(start, slope, at * span / 2);
        vector wheels = add(wheel_momentum, scaled(wheel_torque, at * span / 2));
        vector external = outside_torque(normalised(m.attitude), inertia, gravity_gradient[at],
                                         levers, pulls + at * size[2], size[2]);
        vector net = difference(add(difference(torque, wheel_torque), external),
                                cross(m.rate, add(transform(carried, m.rate), wheels)));
        slope = (spin){compose(m.attitude, quaternion_of(scaled(m.rate, .5), 0)),
                       transform(compliance, net)};
        end = moved_along(end, slope, weights[stage] * span);
    }
    QUAT(11) = normalised(end.attitude);
    VEC(12) = end.rate;
}

KERNEL(rigid_body_transition, 7, 1, "(3),(3,3),(3),(3),(3),(3),()->(6,12)") {
    vector rate = VEC(0);
    matrix blocks[4];
    /* The outside vectors are in body axes already. */
    rigid_body_slope((spin){IDENTITY, rate}, &MAT(1), &(loads){ZERO, VEC(4), VEC(2)},
                     (outside){VEC(3), VEC(5)}, blocks);
    double step[72] = {0}, head[36], square[72], cube[72];
    set_block(skew(scaled(rate, -1)), step, 12);
    set_block(eye(1), step + 3, 12);
    EACH(i, 4) set_block(blocks[i], step + 36 + 3 * i, 12);
    EACH(i, 72) step[i] *= NUMBER(6);
    EACH(i, 6) EACH(j, 6) head[6 * i + j] = step[12 * i + j];
    multiply_any(head, step, square, 6, 6, 12);
    multiply_any(head, square, cube, 6, 6, 12);
    EACH(i, 72) arg[7][i] = step[i] + square[i] / 2 + cube[i] * (1. / 6);
    EACH(i, 6) arg[7][13 * i] += 1;
}
