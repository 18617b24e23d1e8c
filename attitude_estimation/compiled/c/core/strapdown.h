/* Over a window, the gyros rotate the attitude and an accelerometer builds up a velocity. */

static void linearise_strapdown(const ae_motion *motion, real *belief, const ae_interval *interval,
                                transition *f) {
    const ae_increment *by = interval->increment;
    const ae_sensor *gravity = sensor_of(motion, motion->gravity);
    real *x = STATES(belief), gain = by->span_s * G_M_S2;
    quaternion attitude = attitude_of(belief), later = normalised(compose(attitude, by->rotation));
    vector up = gravity->constant_reference;
    matrix level = times(multiply(across(up), as_matrix(later)), gain / by->gravity_length);
    int of_rate = driven_rate_jacobian(motion, x, interval, false, f->top);
    int of_force = mean_jacobian(motion, motion->gravity, &by->force, times(level, -1),
                                 inputs_at(interval, gravity), f->top + 1);
    premultiply(times(by->axes, interval->seconds), f->top, motion->own_size, of_rate);
    f->blocks = 2;
    f->width = of_rate > of_force ? of_rate : of_force;
    for (int j = of_rate; j < f->width; j++) set_column(f->top, j, ZERO);
    for (int j = of_force; j < f->width; j++) set_column(f->top + 1, j, ZERO);
    set_columns(f->top, 0, transposed(as_matrix(by->rotation)));
    /* Gravity stands for the force here, so that pushes tell nothing of the heading. */
    set_columns(f->top + 1, 0, multiply(skew(scaled(up, -gain)), as_matrix(attitude)));
    set_columns(f->top + 1, VELOCITY_ROW, eye(1));
    store(x + VELOCITY_ROW, add(load(x + VELOCITY_ROW), transform(level, by->force.carried)));
    store_quaternion(belief, later);
}

static inline int iron_row(const ae_motion *motion) {
    return motion->layouts[motion->compass].row[AE_BIAS];
}

static void add_strapdown_noise(const ae_motion *motion, const ae_increment *by, real *p) {
    int n = motion->size;
    add_block(p, n, 0, by->angle_covariance);
    add_variance(p, n, VELOCITY_ROW, by->velocity_variance);
    if (motion->compass < 0) return;
    add_variance(p, n, DISTURBANCE_ROW, by->disturbance_variance);
    if (iron_row(motion)) add_variance(p, n, iron_row(motion), by->iron_variance);
}
