/* Singer's model: the angular acceleration is noise that lasts for a time. It needs no inertia. */

/* Angle, rate and acceleration, so long after a unit acceleration. */
static vector singer_response(real seconds, real time_constant) {
    real x = -seconds / time_constant, bend = 0;
    if (x > R(-0.1)) { /* (e^x - 1 - x) / x^2 cancels for a small x, where its series is exact */
        for (int k = 10; k >= 2; k--) bend = (1 + x * bend) / R(k);
    } else {
        bend = (MATH(expm1)(x) - x) / squared(x);
    }
    return vector_of(squared(seconds) * bend, seconds * (1 + x * bend), MATH(exp)(x));
}

static matrix axis_transition(real seconds, vector response) {
    return (matrix){{{1, seconds, response.e[0]}, {0, 1, response.e[1]}, {0, 0, response.e[2]}}};
}

/* The closed form cancels to nothing when the step is much shorter than the time constant.
 * Quadrature does not, and is exact to rounding over one time constant; doubling does the rest. */
static matrix axis_noise(real seconds, real time_constant) {
    static const real nodes[4] = {R(0.1834346424956498), R(0.5255324099163290),
                                  R(0.7966664774136267), R(0.9602898564975363)};
    static const real weights[4] = {R(0.3626837833783620), R(0.3137066458778873),
                                    R(0.2223810344533745), R(0.1012285362903763)};
    int doublings = 0;
    for (; seconds > time_constant; doublings++) seconds /= 2;
    matrix noise = eye(0);
    EACH(k, 8) {
        vector response = singer_response(
            (1 + (k % 2 ? nodes[k / 2] : -nodes[k / 2])) * seconds / 2, time_constant);
        noise =
            sum(noise, times(outer(response, response), weights[k / 2] * seconds / time_constant));
    }
    for (; doublings; doublings--, seconds *= 2)
        noise =
            sum(project(axis_transition(seconds, singer_response(seconds, time_constant)), noise),
                noise);
    return noise;
}

/* Most streams keep one period, so the last is remembered. */
static void prepare_singer(ae_motion *motion, real seconds) {
    if (motion->singer_seconds == seconds) return;
    motion->singer_seconds = seconds;
    EACH(a, 3) {
        real time_constant = motion->dynamics->time_constant.e[a];
        motion->singer_response[a] = singer_response(seconds, time_constant);
        motion->singer_noise[a] =
            times(axis_noise(seconds, time_constant), motion->variance[6 + a]);
    }
}

static void linearise_singer(ae_motion *motion, real *belief, real seconds, transition *f) {
    real *x = STATES(belief);
    vector rate = load(x + 3), integral;
    prepare_singer(motion, seconds);
    f->blocks = 3;
    f->width = 9;
    EACH(b, f->blocks) clear_rows(f->top + b, f->width);
    EACH(a, 3) {
        matrix moving = axis_transition(seconds, motion->singer_response[a]);
        vector moved = transform(moving, vector_of(0, x[3 + a], x[6 + a]));
        EACH(b, f->blocks)
            EACH(c, 3) f->top[b].e[a][3 * c + a] = moving.e[b][c];
        integral.e[a] = moved.e[0];
        x[3 + a] = moved.e[1];
        x[6 + a] = moved.e[2];
    }
    vector rotation = add_scaled(integral, cross(rate, load(x + 3)), squared(seconds) / 12);
    turn_transition(f, rotation);
    store_quaternion(belief, plus(attitude_of(belief), rotation));
}

static void add_singer_noise(ae_motion *motion, real seconds, real *p) {
    prepare_singer(motion, seconds);
    EACH(a, 3)
        EACH(b, 3)
            EACH(c, 3) p[(3 * b + a) * motion->size + 3 * c + a] += motion->singer_noise[a].e[b][c];
}

/* Back in time the acceleration fades just as it does ahead. */
static vector singer_mean_rate(ae_motion *motion, const real *x, real span, rows *h,
                               matrix *unsure) {
    prepare_singer(motion, span);
    *unsure = eye(0);
    EACH(a, 3) {
        h->e[a][3 + a] = 1;
        h->e[a][6 + a] = -motion->singer_response[a].e[0] / span;
        unsure->e[a][a] = motion->singer_noise[a].e[0][0] / squared(span);
    }
    return add(load(x + 3), transform(columns_at(h, 6), load(x + 6)));
}
