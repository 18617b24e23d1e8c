/* The kernels of rigid_body.py. */
#include "kernel.h"

static inline Vec outside_torque(Quat q, Mat inertia, Vec gravity_gradient, const Vec *levers,
                                 const Vec *pulls, ptrdiff_t count) {
    Vec gradient_body = to_body(q, gravity_gradient);
    Vec torque = cross(gradient_body, transform(inertia, gradient_body));
    EACH(i, count) torque = add(torque, cross(levers[i], to_body(q, pulls[i])));
    return torque;
}

KERNEL(outside_torque, 5, 1, "(4),(3,3),(3),(k,3),(k,3)->(3)") {
    VEC(5) = outside_torque(QUAT(0), MAT(1), VEC(2), &VEC(3), &VEC(4), size[2]);
}

typedef struct { Quat q; Vec w; } Motion;

static inline Motion moved(Motion m, double k, Motion slope) {
    Quat q = {add(m.q.v, scaled(slope.q.v, k)), m.q.w + slope.q.w * k};
    return (Motion){q, add(m.w, scaled(slope.w, k))};
}

KERNEL(rigid_body_step, 11, 2, "(4),(3),(3,3),(3,3),(3),(3),(3),(3,3),(k,3),(3,k,3),()->(4),(3)") {
    static const int halves[4] = {0, 1, 1, 2};
    static const double weights[4] = {1. / 6, 1. / 3, 1. / 3, 1. / 6};
    Mat inertia = MAT(2), carried = combined(inertia, -1, MAT(3)), compliance = invert(carried);
    Vec torque = VEC(4), wheel_momentum = VEC(5), wheel_torque = VEC(6);
    const Vec *gravity_gradient = &VEC(7), *levers = &VEC(8), *pulls = &VEC(9);
    double span = NUMBER(10);
    Motion start = {QUAT(0), VEC(1)}, end = start, slope = {0};

    EACH(stage, 4) {
        int at = halves[stage];
        Motion m = moved(start, at * span / 2, slope);
        Vec wheels = add(wheel_momentum, scaled(wheel_torque, at * span / 2));
        Vec outside = outside_torque(normalised(m.q), inertia, gravity_gradient[at], levers,
                                     pulls + at * size[2], size[2]);
        Vec net = subtract(add(subtract(torque, wheel_torque), outside),
                           cross(m.w, add(transform(carried, m.w), wheels)));
        slope = (Motion){compose(m.q, (Quat){scaled(m.w, .5), 0}), transform(compliance, net)};
        end = moved(end, weights[stage] * span, slope);
    }
    QUAT(11) = normalised(end.q);
    VEC(12) = end.w;
}

KERNEL(rigid_body_transition, 7, 1, "(3),(3,3),(3),(3),(3),(3),()->(6,12)") {
    Vec rate = VEC(0), gravity_gradient = VEC(3), dipole = VEC(4), field = VEC(5);
    Mat inertia = MAT(1), compliance = invert(inertia);
    Mat tidal = combined(product(skew(gravity_gradient), inertia), -1,
                         skew(transform(inertia, gravity_gradient)));
    Mat blocks[4] = {
        combined(product(tidal, skew(gravity_gradient)), 1, product(skew(dipole), skew(field))),
        combined(skew(add(transform(inertia, rate), VEC(2))), -1, product(skew(rate), inertia)),
        EYE,
        skew(scaled(field, -1)),
    };
    double step[72] = {0}, head[36], square[72], cube[72];
    set_block(skew(scaled(rate, -1)), step, 12);
    set_block(EYE, step + 3, 12);
    EACH(i, 4) set_block(product(compliance, blocks[i]), step + 36 + 3 * i, 12);
    EACH(i, 72) step[i] *= NUMBER(6);
    EACH(i, 6) EACH(j, 6) head[6 * i + j] = step[12 * i + j];
    multiply(head, step, square, 6, 6, 12);
    multiply(head, square, cube, 6, 6, 12);
    EACH(i, 72) arg[7][i] = step[i] + square[i] / 2 + cube[i] * (1. / 6);
    EACH(i, 6) arg[7][13 * i] += 1;
}
