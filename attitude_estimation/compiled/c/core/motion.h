/* What the motion models share: the sensors' random processes, the rate and the estimate. */

static inline vector rate_of(const ae_motion *motion, const real *x, const ae_interval *interval) {
    return is_gyro_driven(motion) ? driven_rate(motion, x, interval, AT_END) : load(x + 3);
}

/* Returns its width. */
static int rate_jacobian(const ae_motion *motion, const real *x, const ae_interval *interval,
                         rows *h) {
    if (is_gyro_driven(motion)) return driven_rate_jacobian(motion, x, interval, false, h);
    set_columns(h, 0, eye(0));
    set_columns(h, 3, eye(1));
    return 6;
}

/* The covariance of the rate that is not the state's. */
static inline matrix rate_noise(const ae_motion *motion, const ae_interval *interval) {
    return is_gyro_driven(motion) ? driven_noise(motion, interval, false) : eye(0);
}

/* Moves the attitude and the states to the interval's end, with the sensors' errors held. */
static void linearise_motion(ae_motion *motion, real *belief, const ae_interval *interval,
                             transition *f) {
    if (is_strapdown(motion)) linearise_strapdown(motion, belief, interval, f);
    else if (is_gyro_driven(motion)) linearise_gyro_driven(motion, belief, interval, f);
    else if (AE_HAS_SINGER && !is_rigid_body(motion))
        linearise_singer(motion, belief, interval->seconds, f);
    else if (AE_HAS_RIGID_BODY) linearise_rigid_body(motion, belief, interval, f);
}

static inline real kept_share(const ae_motion *motion, int row, real seconds) {
    return motion->decay[row] != 0 ? MATH(exp)(-motion->decay[row] * seconds) : 1;
}

/* Part of what a Gauss-Markov process gains in a step has decayed by its end. */
static inline real gained_share(const ae_motion *motion, int row, real seconds) {
    real exponent = 2 * motion->decay[row] * seconds;
    return exponent > 0 ? -MATH(expm1)(-exponent) / exponent : 1;
}

/* What the walks of three states add to the attitude, by way of the rate. */
static inline void integrate_walks(const ae_motion *motion, int row, matrix by_states, real seconds,
                                   real *p) {
    int n = motion->size;
    matrix walked;
    EACH(j, 3) {
        real left = motion->decays ? root(gained_share(motion, row + j, seconds)) : 1;
        EACH(i, 3) {
            walked.e[i][j] = by_states.e[i][j] * motion->walk[row + j];
            p[(row + j) * n + i] = p[i * n + row + j] +=
                walked.e[i][j] * (squared(seconds) / 2 * left);
        }
    }
    add_block(
        p, n, 0,
        mirrored(times(multiply(walked, transposed(by_states)), squared(seconds) * seconds / 3)));
}

AE_HOT static void add_process_noise(ae_motion *motion, const ae_interval *interval, real *p) {
    int n = motion->size, gyros = 0;
    real seconds = interval->seconds;
    EACH(i, n)
        p[i * (n + 1)] +=
            motion->walk[i] * seconds * (motion->decays ? gained_share(motion, i, seconds) : 1);
    if (is_gyro_driven(motion)) {
        EACH_OF(s, motion->gyros) gyros++;
        EACH_OF(s, motion->gyros) {
            matrix by_bias = times(sensor_of(motion, s)->offset_to_body, R(-1) / R(gyros));
            integrate_walks(motion, motion->layouts[s].row[AE_BIAS], by_bias, seconds, p);
        }
        if (is_strapdown(motion)) add_strapdown_noise(motion, interval->increment, p);
        else add_block(p, n, 0, driven_noise(motion, interval, true));
    } else if (AE_HAS_SINGER && !is_rigid_body(motion)) {
        add_singer_noise(motion, seconds, p);
    } else if (motion->dynamics->integrated_walks) {
        integrate_walks(motion, 3, eye(1), seconds, p);
    }
}

/* `f` gets the transition, but for the decay of the sensors' errors. */
static void propagate_belief(ae_motion *motion, real *belief, const ae_interval *interval,
                             transition *f) {
    int n = motion->size;
    real *p = COVARIANCE(motion, belief);
    linearise_motion(motion, belief, interval, f);
    propagate(p, n, f);
    if (motion->decays)
        for (int i = 3 * f->blocks; i < n; i++) {
            real kept = kept_share(motion, i, interval->seconds);
            if (kept == 1) continue;
            STATES(belief)[i] *= kept;
            EACH(j, n) {
                p[i * n + j] *= kept;
                p[j * n + i] *= kept;
            }
        }
    add_process_noise(motion, interval, p);
}

INLINE void put_block(ae_estimate *estimate, int row, int col, matrix m) {
    EACH(i, 3)
        EACH(j, 3)
            estimate->covariance[row + i][col + j] = estimate->covariance[col + j][row + i] =
                m.e[i][j];
}

static inline matrix estimated_block(const ae_estimate *estimate, int row, int col) {
    matrix m;
    EACH(i, 3)
        EACH(j, 3) m.e[i][j] = estimate->covariance[row + i][col + j];
    return m;
}

static void add_extra_covariance(ae_estimate *estimate, matrix extra) {
    EACH(i, 3)
        EACH(j, 3) estimate->covariance[i][j] += extra.e[i][j];
}

INLINE void estimate_sized(const ae_motion *motion, int n, const real *belief,
                           const ae_interval *interval, ae_estimate *out) {
    const real *x = STATES(belief), *p = COVARIANCE(motion, belief);
    rows h, hp;
    int width = rate_jacobian(motion, x, interval, &h);
    if (is_six(n)) width = 6;
    /* The rate does not depend on the attitude. */
    multiply_rows(&hp, &h, 3, width, p, n);
    matrix of_attitude = block_at(p, n, 0, 0), tied = columns_at(&hp, 0);
    matrix of_rate = mirrored(sum(inner(&hp, &h, 3, width), rate_noise(motion, interval)));
    if (has_free_rotation(motion)) {
        matrix effect = eye(0);
        EACH(j, width) effect = sum(effect, outer(column_at(&h, j), free_effect(motion, j)));
        of_attitude = sum(of_attitude, motion->free_rotation);
        tied = sum(tied, multiply(effect, motion->free_rotation));
        of_rate = sum(of_rate, project(effect, motion->free_rotation));
    }
    put_block(out, 0, 0, of_attitude);
    put_block(out, 3, 0, tied);
    put_block(out, 3, 3, of_rate);
    out->stamp_ns = interval->end_ns;
    out->attitude = attitude_of(belief);
    out->rate = rate_of(motion, x, interval);
    out->torque = torque_row(motion) ? load(x + torque_row(motion)) : ZERO;
    out->dipole = dipole_row(motion) ? load(x + dipole_row(motion)) : ZERO;
    if (motion->bias_gyro < 0) {
        out->bias = ZERO;
        EACH(b, 3) put_block(out, 6, 3 * b, eye(0));
        return;
    }
    const ae_sensor *gyro = sensor_of(motion, motion->bias_gyro);
    int row = motion->layouts[motion->bias_gyro].row[AE_BIAS];
    out->bias = add(gyro->known_bias, load(x + row));
    put_block(out, 6, 0, block_at(p, n, row, 0));
    put_block(out, 6, 3, transposed(columns_at(&hp, row)));
    put_block(out, 6, 6, block_at(p, n, row, row));
    if (gyro->is_aligned) return;
    out->bias = transform(gyro->mounting_matrix, out->bias);
    EACH(b, 2)
        put_block(out, 6, 3 * b, multiply(gyro->mounting_matrix, estimated_block(out, 6, 3 * b)));
    put_block(out, 6, 6, project(gyro->mounting_matrix, estimated_block(out, 6, 6)));
}

/* All but its warnings. */
AE_HOT static void estimate_of(const ae_motion *motion, const real *belief,
                               const ae_interval *interval, ae_estimate *out) {
    if (is_six(motion->size)) estimate_sized(motion, 6, belief, interval, out);
    else estimate_sized(motion, motion->size, belief, interval, out);
}

static inline real error_covariance(const ae_motion *motion, const real *belief, int i, int j) {
    return COVARIANCE(motion, belief)[i * motion->size + j] + free_covariance(motion, i, j);
}

/* Writes each block of `shown` that `motion` has too. Returns the count of numbers for them all. */
static int error_estimates(const ae_motion *shown, const ae_motion *motion, const real *belief,
                           real *out) {
    int count = 0;
    if (is_imperfect(shown))
        EACH_OF(s, shown->sensors)
            EACH(kind, AE_BLOCKS) {
                int size = shown->layouts[s].size[kind],
                    row = belief ? motion->layouts[s].row[kind] : 0;
                if (row)
                    EACH(i, size) {
                        out[count + i] =
                            block_of(sensor_of(shown, s), kind)->mean[i] + STATES(belief)[row + i];
                        EACH(j, size)
                            out[count + size * (1 + i) + j] =
                                error_covariance(motion, belief, row + i, row + j);
                    }
                count += size * (1 + size);
            }
    return count;
}
