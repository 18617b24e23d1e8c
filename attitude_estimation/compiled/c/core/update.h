/* Each sensor's rows, residual = jacobian * (the state's error) + noise, and the update by them. */

#define PRODUCTS_LAST 10 /* samples */

enum {
    CELL_BLOCKS = AE_HAS_CELLS ? (AE_WIDTH + 2) / 3 : 1,
    CELL_REALS = AE_HAS_CELLS ? AE_WIDTH * (AE_WIDTH + 2) : 1
};

/* A sample is of the attitude some time after its stamp. */
typedef struct {
    vector shift, by_offset;
    real offset;
    matrix unsure; /* of the shift, from products of errors that the Jacobian leaves out */
    int width;
    rows by_rate;
} time_shift;

static void find_time_shift(const ae_motion *motion, int s, const real *belief,
                            const ae_interval *interval, time_shift *out) {
    const real *x = STATES(belief), *p = COVARIANCE(motion, belief);
    int n = motion->size, row = motion->layouts[s].row[AE_TIME_OFFSET];
    vector rate = load(x + 3), steady = rate, acceleration = ZERO;
    if (is_gyro_driven(motion)) {
        rate = driven_rate(motion, x, interval, SMOOTHED);
        steady = driven_rate(motion, x, interval, HELD);
        EACH_OF(g, motion->gyros)
            acceleration = add_scaled(acceleration, interval->of[g].trend.slope,
                                      gyro_weight(motion, interval, g));
    } else {
        acceleration = is_rigid_body(motion) ? rigid_body_acceleration(motion, x, interval->inputs)
                                             : load(x + 6);
    }
    vector moving = to_body(attitude_of(belief),
                            reference_rate(sensor_of(motion, s), motion->orbit, interval->end_ns));
    vector lag = difference(rate, steady); /* which lasts far longer still */
    out->offset = x[row];
    out->shift =
        scaled(add_scaled(difference(rate, moving), acceleration, out->offset / 2), out->offset);
    out->by_offset = difference(steady, moving);
    out->width = rate_jacobian(motion, x, interval, &out->by_rate);
    matrix unsure = plus_eye(project_rows(&out->by_rate, out->width, p, n),
                             square(rate) * variance_at(p, n, 0));
    unsure =
        times(sum(unsure, times(outer(lag, lag), PRODUCTS_LAST)), PRODUCTS_LAST * p[row * (n + 1)]);
    out->unsure = sum(unsure, times(rate_noise(motion, interval), squared(out->offset)));
}

/* `h` must be as wide as the state. Returns its Jacobian by the shift. */
static matrix shift_rows(const time_shift *late, int row, rows *h) {
    matrix by_attitude = columns_at(h, 0),
           by_shift = multiply(by_attitude, right_jacobian(late->shift));
    set_columns(h, 0, multiply(by_attitude, into_rotated(late->shift)));
    EACH(j, late->width)
        add_column(h, j, scaled(transform(by_shift, column_at(&late->by_rate, j)), late->offset));
    add_column(h, row, transform(by_shift, late->by_offset));
    return by_shift;
}

static int gyro_rows(ae_motion *motion, int s, const ae_observation *seen, const real *belief,
                     const ae_interval *interval, rows *h, ae_residual *fit) {
    const ae_sensor *gyro = sensor_of(motion, s);
    const ae_layout *at = motion->layouts + s;
    const real *x = STATES(belief), *inputs = inputs_at(interval, gyro);
    int n = motion->size;
    vector rate = rate_of(motion, x, interval), mean = rate;
    fit->noise = seen->noise;
    clear_rows(h, n);
    if (seen->span != 0 && !is_gyro_driven(motion)) {
        matrix unsure = eye(0);
        if (is_rigid_body(motion))
            mean = rigid_body_mean_rate(motion, belief, interval, seen->span, h, &unsure);
        else if (AE_HAS_SINGER) mean = singer_mean_rate(motion, x, seen->span, h, &unsure);
        /* Euler's equations are quadratic in the rate, which matters while that is unsure. */
        real of_rate = variance_at(COVARIANCE(motion, belief), n, 3);
        fit->noise = sum(fit->noise, plus_eye(unsure, squared(of_rate * seen->span / 2)));
    } else {
        rate_jacobian(motion, x, interval, h);
    }
    matrix distortion = distortion_of(gyro, at, x);
    rows own;
    premultiply(distortion, h, 0, n);
    if (interval->of[s].has_trend)
        rate = true_rate_of(gyro, at, interval->of[s].trend.held, x, inputs);
    three_axis_jacobian(gyro, at, rate, inputs, inputs, &own);
    for (int j = at->first; j < at->past; j++) add_column(h, j, column_at(&own, j));
    vector expected =
        add(add(transform(distortion, mean), first_bias(gyro)), offset_of(gyro, at, x, inputs));
    fit->value = difference(load(seen->value), expected);
    return n;
}

static int imperfect_rows(const ae_motion *motion, int s, const ae_observation *seen,
                          const real *belief, const ae_interval *interval, rows *h,
                          ae_residual *fit) {
    const ae_sensor *sensor = sensor_of(motion, s);
    const ae_layout *at = motion->layouts + s;
    quaternion attitude = attitude_of(belief);
    int row = at->row[AE_TIME_OFFSET];
    time_shift late;
    if (row) {
        find_time_shift(motion, s, belief, interval, &late);
        attitude = plus(attitude, late.shift);
    }
    if (sensor->kind == AE_ATTITUDE)
        linearise_attitude(sensor, at, seen, attitude, STATES(belief), h, fit);
    else
        linearise_vector(motion, s, seen, attitude, STATES(belief), inputs_at(interval, sensor), h,
                         fit);
    if (!row) return at->past;
    for (int j = at->past; j < motion->size; j++) set_column(h, j, ZERO);
    fit->noise = sum(fit->noise, project(shift_rows(&late, row, h), late.unsure));
    return motion->size;
}

/* Of a direction or an attitude from an ideal sensor. */
static inline vector plain_residual(const ae_sensor *sensor, const ae_observation *seen,
                                    quaternion attitude) {
    if (sensor->kind == AE_ATTITUDE) return minus(load_quaternion(seen->value), attitude);
    return turn_between(load(seen->value), to_body(attitude, seen->reference));
}

/* Sets the fit's value and noise, and returns the Jacobian's width. Not for photodiodes. */
static inline int linearise(ae_motion *motion, int s, const ae_observation *seen,
                            const real *belief, const ae_interval *interval, rows *h,
                            ae_residual *fit) {
    const ae_sensor *sensor = sensor_of(motion, s);
    if (sensor->kind == AE_GYRO) return gyro_rows(motion, s, seen, belief, interval, h, fit);
    if (AE_HAS_ERRORS && motion->layouts[s].imperfect)
        return imperfect_rows(motion, s, seen, belief, interval, h, fit);
    quaternion attitude = attitude_of(belief);
    fit->value = plain_residual(sensor, seen, attitude);
    fit->noise = seen->noise;
    set_columns(h, 0,
                sensor->kind == AE_ATTITUDE ? eye(1) : across(to_body(attitude, seen->reference)));
    return 3;
}

/* Sets the cells' values, noises and covariance in `fit`. */
static void cell_rows(const ae_motion *motion, int s, const ae_observation *seen,
                      const real *belief, const ae_interval *interval, rows *h, ae_residual *fit) {
    int n = motion->size, count = sensor_of(motion, s)->width, blocks = (count + 2) / 3;
    int row = motion->layouts[s].row[AE_TIME_OFFSET];
    real *noises = fit->cells + count, *covariance = noises + count;
    quaternion attitude = attitude_of(belief);
    matrix by_shift[CELL_BLOCKS];
    time_shift late;
    if (row) {
        find_time_shift(motion, s, belief, interval, &late);
        attitude = plus(attitude, late.shift);
    }
    EACH(b, blocks) clear_rows(h + b, n);
    linearise_cells(motion, s, seen, interval->end_ns, attitude,
                    attitude_covariance(motion, belief), STATES(belief), h, fit->cells, noises);
    if (row)
        EACH(b, blocks) by_shift[b] = shift_rows(&late, row, h + b);
    EACH(b, blocks) {
        rows hp;
        multiply_rows(&hp, h + b, 0, n, COVARIANCE(motion, belief), n);
        EACH(c, b + 1) {
            matrix m = inner(&hp, h + c, 0, n), more = eye(0);
            if (row) more = multiply(multiply(by_shift[b], late.unsure), transposed(by_shift[c]));
            EACH(i, 3)
                EACH(j, 3) {
                    int first = 3 * b + i, second = 3 * c + j;
                    if (first >= count || second > first) continue;
                    real noise = more.e[i][j];
                    if (first == second) noise = noises[first] += noise;
                    covariance[first * count + second] = covariance[second * count + first] =
                        m.e[i][j] + noise;
                }
        }
    }
    if (count == 3) {
        fit->value = load(fit->cells);
        fit->noise = diagonal_matrix(load(noises));
        fit->covariance = block_at(covariance, 3, 0, 0);
    }
}

/* Each cell has its own gate, since a boom or a failure darkens one alone. Where several fail it,
 * the fault is not theirs, and the whole sample is rejected. */
static void update_by_cells(const ae_motion *motion, int s, const ae_observation *seen,
                            real *belief, const ae_interval *interval, real nis_limit,
                            ae_residual *fit, real *correction) {
    int n = motion->size, count = sensor_of(motion, s)->width, passed = 0, outlying = 0;
    const real *values = fit->cells, *noises = values + count, *covariance = noises + count;
    real squares[AE_WIDTH];
    rows h[CELL_BLOCKS];
    cell_rows(motion, s, seen, belief, interval, h, fit);
    EACH(c, count) {
        squares[c] = squared(values[c]) / covariance[c * (count + 1)];
        passed += squares[c] < nis_limit;
        outlying += is_finite(squares[c]) && !(squares[c] < nis_limit);
    }
    fit->used = passed && outlying < 2;
    fit->nis = passed || outlying ? 0 : UNKNOWN;
    EACH(c, count)
        if (is_finite(squares[c]) && !(fit->used && squares[c] < nis_limit)) fit->nis += squares[c];
    if (fit->used)
        EACH(b, (count + 2) / 3) {
            ae_residual three = {ZERO, eye(0), eye(1), 0, false, NULL};
            EACH(i, 3) {
                int c = 3 * b + i;
                bool taken = c < count && squares[c] < nis_limit;
                real whiten = taken ? 1 / root(noises[c]) : 0;
                EACH(j, n) h[b].e[i][j] = taken ? h[b].e[i][j] * whiten : 0;
                if (taken) three.value.e[i] = values[c] * whiten;
            }
            three.value = difference(three.value, applied(h + b, correction, n));
            kalman_update(COVARIANCE(motion, belief), n, h + b, n, INF, &three, correction);
            fit->nis += three.nis;
        }
}

/* Schmidt's update, from the optimal one: these states keep their values and covariance. */
static void hold_considered(const ae_motion *motion, const real *before, real *belief,
                            real *correction) {
    int n = motion->size, count = 0;
    short held[AE_STATES];
    real *after = COVARIANCE(motion, belief);
    EACH_OF(s, motion->sensors)
        EACH(kind, AE_BLOCKS) {
            const ae_layout *at = motion->layouts + s;
            if (at->considered & BIT(kind))
                EACH(i, at->size[kind]) held[count++] = (short)(at->row[kind] + i);
        }
    EACH(i, count) {
        correction[held[i]] = 0;
        EACH(j, count) {
            int entry = held[i] * n + held[j];
            after[entry] = COVARIANCE(motion, before)[entry];
        }
    }
}
