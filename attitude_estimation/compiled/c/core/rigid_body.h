/* Euler's equations, with the known inputs and any estimated torque and dipole. */

enum {
    MOST_STEPS = 2000,
    TORQUE_INPUT = 0,
    DIPOLE_INPUT = 3,
    WHEEL_INPUT = 6,
    ACTUATOR_INPUTS = 9
};

static inline int torque_row(const ae_motion *motion) {
    return motion->dynamics->with_torque ? 6 : 0;
}
static inline int dipole_row(const ae_motion *motion) {
    return motion->dynamics->with_dipole ? motion->own_size - 3 : 0;
}

static loads loads_of(const ae_motion *motion, const real *x, const real *inputs) {
    loads out = {load(inputs + TORQUE_INPUT), load(inputs + DIPOLE_INPUT),
                 load(inputs + WHEEL_INPUT)};
    if (torque_row(motion)) out.torque = add(out.torque, load(x + torque_row(motion)));
    if (dipole_row(motion)) out.dipole = add(out.dipole, load(x + dipole_row(motion)));
    return out;
}

static outside outside_at(const ae_motion *motion, ae_ns stamp_ns) {
    if (!AE_HAS_ORBIT || !motion->model->has_orbit) return (outside){ZERO, ZERO};
    const ae_place *place = place_at(motion->orbit, stamp_ns);
    return (outside){place->gravity_gradient, place->field};
}

static void start_transition(const ae_motion *motion, transition *f) {
    f->blocks = 2;
    f->width = motion->own_size;
    EACH(b, f->blocks) {
        clear_rows(f->top + b, f->width);
        set_columns(f->top + b, 3 * b, eye(1));
    }
}

/* Extends `f` by one step, to third order in time, from the state in its middle. */
static void extend_transition(const ae_motion *motion, spin middle, const loads *load, outside here,
                              real seconds, transition *f) {
    matrix slope[4];
    rigid_body_slope(middle, &motion->model->inertia, load, here, slope);
    EACH(j, f->width) {
        vector angle = column_at(f->top, j), rate = column_at(f->top + f->blocks - 1, j);
        vector push = j < 6 ? ZERO : column(slope[torque_row(motion) && j < 9 ? 2 : 3], j % 3);
        EACH(order, 3) {
            vector turning = add(cross(angle, middle.rate), rate);
            rate = scaled(add(add(transform(slope[0], angle), transform(slope[1], rate)), push),
                          seconds / R(order + 1));
            angle = scaled(turning, seconds / R(order + 1));
            push = ZERO;
            add_column(f->top, j, angle);
            add_column(f->top + f->blocks - 1, j, rate);
        }
    }
}

static spin integrate_rigid_body(const ae_motion *motion, spin now, const loads *load,
                                 ae_ns first_ns, ae_ns span_ns, transition *f) {
    real steps = MATH(ceil)(absolute(seconds_of(span_ns)) / motion->dynamics->longest_step);
    int count = steps < 1 ? 1 : steps < MOST_STEPS ? (int)steps : MOST_STEPS;
    ae_ns start_ns = first_ns;
    for (int done = 1; done <= count; done++) {
        ae_ns end_ns =
            first_ns + span_ns / count * done + floor_divided(span_ns % count * done, count);
        outside along[3];
        EACH(k, 3)
            along[k] = outside_at(motion, start_ns + floor_divided((end_ns - start_ns) * k, 2));
        real seconds = seconds_of(end_ns - start_ns);
        spin next = rigid_body_step(now, &motion->model->inertia, load, along, seconds);
        spin middle = moved_along(now, next, 1);
        middle = (spin){normalised(middle.attitude), scaled(middle.rate, R(0.5))};
        extend_transition(motion, middle, load, along[1], seconds, f);
        now = next;
        start_ns = end_ns;
    }
    return now;
}

static void linearise_rigid_body(const ae_motion *motion, real *belief, const ae_interval *interval,
                                 transition *f) {
    real *x = STATES(belief);
    loads acting = loads_of(motion, x, interval->inputs);
    start_transition(motion, f);
    spin end = integrate_rigid_body(motion, (spin){attitude_of(belief), load(x + 3)}, &acting,
                                    interval->start_ns, interval->end_ns - interval->start_ns, f);
    store_quaternion(belief, end.attitude);
    store(x + 3, end.rate);
}

static vector rigid_body_acceleration(const ae_motion *motion, const real *x, const real *inputs) {
    loads acting = loads_of(motion, x, inputs);
    vector momentum = add(transform(motion->model->inertia, load(x + 3)), acting.wheel_momentum);
    return transform(invert(motion->model->inertia),
                     add(acting.torque, cross(momentum, load(x + 3))));
}

/* Simpson's rule, on the way back from the interval's end. */
static vector rigid_body_mean_rate(const ae_motion *motion, const real *belief,
                                   const ae_interval *interval, real span, rows *h,
                                   matrix *unsure) {
    loads acting = loads_of(motion, STATES(belief), interval->inputs);
    spin now = {attitude_of(belief), load(STATES(belief) + 3)};
    ae_ns half_ns = ns_of(span / 2);
    vector mean = ZERO;
    transition f;
    start_transition(motion, &f);
    EACH(k, 3) {
        real weight = R(k == 1 ? 4 : 1) / 6;
        if (k)
            now = integrate_rigid_body(motion, now, &acting, interval->end_ns - (k - 1) * half_ns,
                                       -half_ns, &f);
        mean = add_scaled(mean, now.rate, weight);
        EACH(j, f.width) add_column(h, j, scaled(column_at(f.top + f.blocks - 1, j), weight));
    }
    *unsure = diagonal_matrix(scaled(load(motion->walk + 3), span / 3));
    return mean;
}
