/* An accelerometer and a magnetometer on the ground: their sums over a window, and their noise. */

#define G_M_S2 R(9.81)     /* the length that the mean force is given, whatever its unit */
#define SPEED_SHARE R(0.8) /* of the recent speed, that counts as noise */
#define TRAVEL_LASTS_S 3   /* a vehicle's acceleration */
/* Of `heading_density`. Motion takes it through a field that differs from place to place. */
#define SHARE_AT_REST R(0.1)
#define SHARE_IN_MOTION R(0.25)
#define SHARE_BY_RATE_S R(0.1)

/* The rows of a strapdown filter's own blocks. */
enum { VELOCITY_ROW = 3, FIELD_ROW = 6, DISTURBANCE_ROW = 8 };

/* With one more sample. `axes` leads from the body's axes to the window's. */
INLINE void add_to_sums(ae_means *sums, vector raw, vector body, real variance, const matrix *axes,
                        vector rate, real time_offset) {
    vector swept = cross(rate, body);
    vector at_stamp =
        add_scaled(body, add_scaled(swept, cross(rate, swept), time_offset / 2), time_offset);
    sums->count += 1;
    sums->variance += variance;
    sums->raw = add(sums->raw, raw);
    sums->body = add(sums->body, body);
    sums->carried = add(sums->carried, transform(*axes, at_stamp));
    sums->swept = add(sums->swept, transform(*axes, cross(rate, at_stamp)));
    sums->axes = sum(sums->axes, *axes);
}

static void close_sums(ae_means *sums, matrix into_end) {
    real share = 1 / greater(sums->count, 1);
    sums->variance *= share;
    sums->raw = scaled(sums->raw, share);
    sums->body = scaled(sums->body, share);
    sums->carried = transform(into_end, scaled(sums->carried, share));
    sums->swept = transform(into_end, scaled(sums->swept, share));
    sums->axes = times(multiply(into_end, sums->axes), share);
}

/* Of `factor` times the carried mean, by each error that it may still hold. Returns the width. */
static int mean_jacobian(const ae_motion *motion, int s, const ae_means *means, matrix factor,
                         const real *inputs, rows *h) {
    const ae_layout *at = motion->layouts + s;
    clear_rows(h, at->past);
    three_axis_jacobian(sensor_of(motion, s), at, means->body, inputs, inputs, h);
    premultiply(multiply(factor, means->axes), h, at->first, at->past);
    if (at->row[AE_TIME_OFFSET])
        set_column(h, at->row[AE_TIME_OFFSET], scaled(transform(factor, means->swept), -1));
    return at->past;
}

/* By which `soft_iron` scales the square of an offset. */
static real gain_square(const ae_sensor *sensor) {
    return trace_of(project(sensor->offset_to_body, eye(1))) / 3;
}

/* Of the noise of "the velocity is zero". */
static real velocity_density(const ae_sensor *gravity, real speed_square, real travel_square) {
    return squared(G_M_S2 * gravity->tilt_density * gravity->smoothing) +
           squared(SPEED_SHARE) * speed_square * gravity->smoothing +
           TRAVEL_LASTS_S * travel_square;
}

/* Of the noise on each axis, in seconds times the field's square. */
static real field_density(const ae_sensor *compass, real moving, real rate_square) {
    return squared(compass->heading_density) *
           (squared(SHARE_AT_REST) + squared(SHARE_IN_MOTION) * moving +
            squared(SHARE_BY_RATE_S) * rate_square);
}
