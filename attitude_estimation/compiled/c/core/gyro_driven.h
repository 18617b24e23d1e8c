/* The gyros rotate the attitude. Several are averaged, each by the inverse of its variance. */

#define UNUSED_VARIANCE 1 /* of the rate of a gyro that is left out */

static inline bool is_several(unsigned mask) { return (mask & (mask - 1)) != 0; }

static inline matrix rate_covariance_of(const ae_interval *interval, int s) {
    return plus_eye(interval->of[s].drive.rate_covariance,
                    interval->left_out & BIT(s) ? UNUSED_VARIANCE : 0);
}

static inline real gyro_weight(const ae_motion *motion, const ae_interval *interval, int s) {
    if (AE_GYROS == 1 || !is_several(motion->gyros)) return 1;
    real total = 0;
    EACH_OF(g, motion->gyros) total += 1 / trace_of(rate_covariance_of(interval, g));
    return 1 / trace_of(rate_covariance_of(interval, s)) / total;
}

typedef enum { AT_START, AT_END, SMOOTHED, HELD } which_reading;

/* `undistort` is NULL, or holds the inverse of each sensor's distortion, to save finding it. */
INLINE vector mean_rate(const ae_motion *motion, const real *x, const ae_interval *interval,
                        which_reading which, const matrix *undistort) {
    vector mean = ZERO;
    EACH_OF(s, motion->gyros) {
        const ae_sensor *gyro = sensor_of(motion, s);
        const ae_report *of = interval->of + s;
        vector value = which == AT_START   ? of->drive.start_rate
                       : which == AT_END   ? of->drive.end_rate
                       : which == SMOOTHED ? of->trend.smoothed
                                           : of->trend.held;
        const real *inputs = which == AT_START ? interval->inputs : inputs_at(interval, gyro);
        const ae_layout *at = motion->layouts + s;
        vector rate = undistort ? transform(undistort[s], less_offset(gyro, at, value, x, inputs))
                                : true_rate_of(gyro, at, value, x, inputs);
        mean = add_scaled(mean, rate, gyro_weight(motion, interval, s));
    }
    return mean;
}

INLINE vector driven_rate(const ae_motion *motion, const real *x, const ae_interval *interval,
                          which_reading which) {
    return mean_rate(motion, x, interval, which, NULL);
}

/* Returns its width. `midway` is for the whole interval, and otherwise it is for its end. */
static int driven_rate_jacobian(const ae_motion *motion, const real *x, const ae_interval *interval,
                                bool midway, rows *h) {
    int width = 0;
    EACH_OF(s, motion->gyros) {
        const ae_sensor *gyro = sensor_of(motion, s);
        const ae_layout *at = motion->layouts + s;
        const ae_report *of = interval->of + s;
        real weight = -gyro_weight(motion, interval, s);
        for (; width < at->first; width++) set_column(h, width, ZERO);
        width = at->past;
        if (!AE_HAS_ERRORS || !at->imperfect) {
            set_columns(h, at->first, times(gyro->offset_to_body, weight));
            continue;
        }
        const real *inputs = inputs_at(interval, gyro);
        vector value = !of->has_trend ? of->drive.end_rate
                       : midway       ? scaled(add(of->trend.held, of->trend.held_before), R(0.5))
                                      : of->trend.held;
        matrix undistort = invert(distortion_of(gyro, at, x));
        value = difference(difference(value, first_bias(gyro)), offset_of(gyro, at, x, inputs));
        three_axis_jacobian(gyro, at, transform(undistort, value), inputs,
                            midway ? interval->inputs : inputs, h);
        premultiply(times(undistort, weight), h, at->first, at->past);
    }
    return width;
}

INLINE matrix driven_noise(const ae_motion *motion, const ae_interval *interval, bool of_angle) {
    matrix mean = eye(0);
    EACH_OF(s, motion->gyros) {
        matrix own =
            of_angle ? interval->of[s].drive.angle_covariance : rate_covariance_of(interval, s);
        mean = sum(mean, times(own, squared(gyro_weight(motion, interval, s))));
    }
    return mean;
}

AE_HOT static void linearise_gyro_driven(const ae_motion *motion, real *belief,
                                         const ae_interval *interval, transition *f) {
    const real *x = STATES(belief);
    vector start = driven_rate(motion, x, interval, AT_START),
           end = driven_rate(motion, x, interval, AT_END);
    vector rotation = integrate_rate(start, end, interval->seconds);
    f->blocks = 1;
    f->width = driven_rate_jacobian(motion, x, interval, true, f->top);
    for (int j = 3; j < f->width; j++)
        EACH(i, 3) f->top->e[i][j] *= interval->seconds;
    turn_transition(f, rotation);
    store_quaternion(belief, plus(attitude_of(belief), rotation));
}
