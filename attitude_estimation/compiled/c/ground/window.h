/* Integrates the gyro, and sums the other samples, between two steps of the filter. */

#define WINDOW_S R(0.095) /* a little under a tenth, so that samples at 10 Hz each have one */
#define UNKNOWN_RATE 1

enum { OF_FORCE, OF_FIELD };

static inline int ground_sensor(const ae_motion *motion, int which) {
    return which == OF_FORCE ? motion->gravity : motion->compass;
}

static inline int first_gyro(const ae_motion *motion) { return motion->bias_gyro; }

/* The errors stay the same in a window, so their matrices are inverted once. */
static void open_window(const ae_motion *motion, const real *x, ae_window *window) {
    *window = (ae_window){.rotation = IDENTITY, .last_axes = eye(1)};
    EACH_OF(s, motion->gyros | ground_sensors(motion))
        window->undistort[s] = invert(distortion_of(sensor_of(motion, s), motion->layouts + s, x));
}

/* Returns the rate at the interval's end. If every gyro has `failed`, the body is held still. */
INLINE vector extend_window(const ae_motion *motion, const real *x, const ae_interval *interval,
                            unsigned valid, bool failed, ae_window *window) {
    const ae_drive *drive = &interval->of[first_gyro(motion)].drive;
    real seconds = interval->seconds;
    vector end = mean_rate(motion, x, interval, AT_END, window->undistort);
    vector start = mean_rate(motion, x, interval, AT_START, window->undistort);
    vector rotvec = integrate_rate(start, end, seconds);
    if (failed) {
        rotvec = ZERO;
        window->angle_covariance =
            plus_eye(window->angle_covariance, squared(UNKNOWN_RATE) * WINDOW_S * seconds);
    }
    vector rate = seconds != 0 ? scaled(rotvec, 1 / seconds) : end;
    window->rotation = plus(window->rotation, rotvec);
    matrix axes = as_matrix(window->rotation);
    EACH(which, 2) {
        int s = ground_sensor(motion, which);
        if (s < 0 || !(valid & BIT(s))) continue;
        const ae_sensor *sensor = sensor_of(motion, s);
        const ae_layout *at = motion->layouts + s;
        const ae_observation *seen = &interval->of[s].seen;
        vector raw = load(seen->value),
               offset = offset_of(sensor, at, x, inputs_at(interval, sensor));
        add_to_sums(window->means + which, raw,
                    transform(window->undistort[s], difference(raw, offset)),
                    trace_of(seen->noise) / 3, &axes, rate,
                    at->row[AE_TIME_OFFSET] ? x[at->row[AE_TIME_OFFSET]] : 0);
    }
    window->seconds += seconds;
    window->axes = sum(window->axes, times(sum(window->last_axes, axes), seconds / 2));
    window->last_axes = axes;
    window->reading =
        add_scaled(window->reading, add(drive->start_rate, drive->end_rate), seconds / 2);
    window->rate_square += square(rate) * seconds;
    window->angle_covariance = sum(window->angle_covariance, driven_noise(motion, interval, true));
    return end;
}

static void close_window(ae_window *window) {
    matrix into_end = transposed(window->last_axes);
    real share = 1 / greater(window->seconds, R(1e-12));
    window->axes = times(multiply(into_end, window->axes), share);
    window->reading = scaled(window->reading, share);
    window->rate_square *= share;
    EACH(which, 2) close_sums(window->means + which, into_end);
}
