/* Euler's equations, with the gravity gradient and a dipole in the field. */

typedef struct {
    vector torque, dipole, wheel_momentum;
} loads;
typedef struct {
    quaternion attitude;
    vector rate;
} spin;
typedef struct {
    vector gravity_gradient, field;
} outside;

static spin moved_along(spin from, spin slope, real seconds) {
    EACH(i, 4) from.attitude.e[i] += slope.attitude.e[i] * seconds;
    from.rate = add_scaled(from.rate, slope.rate, seconds);
    return from;
}

/* One fourth-order Runge-Kutta step. `along` holds its start, middle and end. */
static spin rigid_body_step(spin start, const matrix *inertia, const loads *load,
                            const outside along[3], real seconds) {
    matrix compliance = invert(*inertia);
    spin end = start, at = start;
    EACH(stage, 4) {
        const outside *here = along + (stage + 1) / 2;
        quaternion attitude = normalised(at.attitude);
        vector gradient = to_body(attitude, here->gravity_gradient);
        vector net = add(load->torque, cross(gradient, transform(*inertia, gradient)));
        net = add(net, cross(load->dipole, to_body(attitude, here->field)));
        net = add(net, cross(add(transform(*inertia, at.rate), load->wheel_momentum), at.rate));
        spin slope = {compose(at.attitude, quaternion_of(scaled(at.rate, R(0.5)), 0)),
                      transform(compliance, net)};
        end = moved_along(end, slope, stage % 3 ? seconds / 3 : seconds / 6);
        at = moved_along(start, slope, stage < 2 ? seconds / 2 : seconds);
    }
    end.attitude = normalised(end.attitude);
    return end;
}

/* How the errors of attitude and rate change with those of attitude, rate, torque and dipole. */
static void rigid_body_slope(spin at, const matrix *inertia, const loads *load, outside here,
                             matrix slope[4]) {
    vector gradient = to_body(at.attitude, here.gravity_gradient),
           field = to_body(at.attitude, here.field);
    matrix tidal = less(multiply(skew(gradient), *inertia), skew(transform(*inertia, gradient)));
    vector momentum = add(transform(*inertia, at.rate), load->wheel_momentum);
    slope[0] = sum(multiply(tidal, skew(gradient)), multiply(skew(load->dipole), skew(field)));
    slope[1] = less(skew(momentum), multiply(skew(at.rate), *inertia));
    slope[2] = eye(1);
    slope[3] = skew(scaled(field, -1));
    matrix compliance = invert(*inertia);
    EACH(i, 4) slope[i] = multiply(compliance, slope[i]);
}
