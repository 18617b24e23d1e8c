/* Keeps a linearised filter consistent while its sensors' errors leave the attitude uncertain.
 *
 * The second-order terms that it leaves out last for many samples. If they are ignored, the filter
 * grows sure of wrong values of the errors, and since those are constant it never corrects them.
 */

#define LINEAR_VARIANCE squared(22 * PI / 180) /* the most that one Gaussian holds of an angle */
/* The angle by which a reference moves before a heading error's effect decorrelates. */
#define SWEEP_LASTS R(0.6)
#define RATE_ERROR_LASTS_S 30
#define ATTITUDE_ERROR_LASTS_S 150
#define NEGLIGIBLE R(1e-6) /* an error's variance, in the vector's length */
#define PLAUSIBLE_SIGMAS 5
/* Errors that hardly move the reading one way absorb nothing of it. */
#define LEAST_REACH R(0.003)

/* Each row of a sensor's bias, scale and misalignment, where they are estimated. */
#define EACH_ESTIMATED(kind, index, at)                                                            \
    for (int kind = AE_BIAS; kind <= AE_MISALIGNMENT; kind++)                                      \
        for (int index = (at)->row[kind];                                                          \
             !((at)->considered & BIT(kind)) && index < (at)->row[kind] + (at)->size[kind];        \
             index++)

static real matrix_variance(const ae_layout *at, const real *p, int n) {
    real total = 0;
    EACH_ESTIMATED(kind, i, at) total += kind == AE_BIAS ? 0 : p[i * (n + 1)];
    return total;
}

static bool is_curved(const ae_layout *at, const ae_last_vector *last, const real *p, int n) {
    if (last->exists)
        EACH_ESTIMATED(kind, i, at) {
            if (p[i * (n + 1)] > NEGLIGIBLE * (kind == AE_BIAS ? square(last->vector) : 1))
                return true;
        }
    return false;
}

/* The variance of two products of errors, each of which moves a reading as a bias would. */
static real bias_noise(const ae_motion *motion, const ae_layout *at, vector v, const real *p,
                       real of_rate, real seconds) {
    int n = motion->size, row = at->row[AE_BIAS];
    real of_bias = variance_at(p, n, row), prior = dot(load(motion->variance + row), all(1));
    /* The rate's error turns the vector but not the bias, just as real motion does. */
    real noise = of_bias * of_rate * RATE_ERROR_LASTS_S;
    /* The attitude's error moves the vector that the unknown scale and misalignment act on. */
    noise +=
        matrix_variance(at, p, n) / 3 * (variance_at(p, n, 0) * square(v)) / ATTITUDE_ERROR_LASTS_S;
    return positive_part(lesser(noise * seconds, prior - of_bias));
}

/* After a prediction. */
static void add_curvature_noise(const ae_motion *motion, real *belief,
                                const ae_interval *interval) {
    int n = motion->size;
    real *p = COVARIANCE(motion, belief);
    rows h;
    int width = rate_jacobian(motion, STATES(belief), interval, &h);
    real of_rate = trace_of(project_rows(&h, width, p, n));
    /* A scale acts on the true rate, of which the bias is yet to be told apart. */
    if (is_gyro_driven(motion))
        EACH_OF(s, motion->gyros) {
            real variance =
                matrix_variance(motion->layouts + s, p, n) * of_rate * RATE_ERROR_LASTS_S;
            add_variance(p, n, 0, variance * interval->seconds / 9);
        }
    EACH_OF(s, motion->sensors) {
        const ae_last_vector *last = &interval->of[s].last;
        const ae_layout *at = motion->layouts + s;
        if (!last->exists) continue;
        if (last->moved !=
            0) { /* which way the reference seems to go is not linear in the heading */
            vector direction = unit(to_body(attitude_of(belief), last->reference));
            real heading = quadratic(block_at(p, n, 0, 0), direction);
            real variance =
                squared(lesser(heading, LINEAR_VARIANCE)) / 2 * SWEEP_LASTS * last->moved;
            if (variance == variance) add_block(p, n, 0, times(across(direction), variance));
        }
        if (at->row[AE_BIAS] && !(at->considered & BIT(AE_BIAS)) && is_curved(at, last, p, n))
            add_variance(p, n, at->row[AE_BIAS],
                         bias_noise(motion, at, last->vector, p, of_rate, interval->seconds) / 3);
    }
}

/* This is to a vector sensor's errors what `reset_covariance` is to the attitude.
 *
 * While the body hardly moves, the samples fix only the reading. The states that give one reading
 * lie on a circle, of which a covariance holds the tangent. A correction along the circle leads to
 * another tangent, and a plain filter takes the crossing of the two for knowledge. So the errors
 * take up whatever else would change the reading or its variance, unless that is more than they
 * can be.
 */
AE_HOT static void reset_errors(const ae_motion *motion, int s, const real *before, real *after,
                                const real *correction, const ae_interval *interval) {
    const ae_layout *at = motion->layouts + s;
    const ae_last_vector *last = &interval->of[s].last;
    const real *inputs = inputs_at(interval, sensor_of(motion, s)),
               *prior = COVARIANCE(motion, before);
    int n = motion->size, width = at->past;
    rows old_h, new_h, absorb;
    reading old =
        vector_reading(motion, s, last, attitude_of(before), STATES(before), inputs, &old_h);
    reading now =
        vector_reading(motion, s, last, attitude_of(after), STATES(after), inputs, &new_h);

    /* The least change, in the errors' first sigmas, that moves the reading by a given vector. */
    matrix reach = eye(0), into_new = into_rotated(load(correction));
    vector whole = ZERO;
    real allowed = 0;
    clear_rows(&absorb, n);
    EACH_ESTIMATED(kind, i, at) {
        vector lever = column_at(&new_h, i), spread = ZERO;
        real variance =
            greater(motion->variance[i] - free_covariance(motion, i, i), prior[i * (n + 1)]);
        set_column(&absorb, i, scaled(lever, variance));
        reach = sum(reach, outer(lever, column_at(&absorb, i)));
        whole = add_scaled(whole, lever, correction[i]);
        EACH_ESTIMATED(other, j, at)
            spread = add_scaled(spread, column_at(&new_h, j), prior[i * n + j]);
        allowed += dot(lever, spread);
    }
    real size = trace_of(reach);
    reach = times(reach, 1 / size);
    matrix damped = multiply(invert(plus_eye(multiply(reach, reach), squared(LEAST_REACH))), reach);
    premultiply(times(damped, 1 / size), &absorb, at->first, at->past);

    if (!last->has_length) { /* the borrowed length moves with the state too */
        vector old_way = unit(old.distorted), new_way = unit(now.distorted);
        vector of_attitude =
            transform(into_new, transform(transposed(columns_at(&old_h, 0)), old_way));
        EACH(j, width) {
            real stretch = dot(column_at(&old_h, j), old_way);
            add_column(&old_h, j, scaled(old_way, -stretch));
            add_column(&new_h, j, scaled(new_way, j < 3 ? -of_attitude.e[j] : -stretch));
        }
    }
    vector shortfall = add(add(old.distorted, old.offset), applied(&old_h, correction, width));
    shortfall = difference(shortfall, add(now.distorted, now.offset));
    if (!(square(add(whole, shortfall)) < squared(PLAUSIBLE_SIGMAS) * allowed)) return;

    EACH_ESTIMATED(kind, i, at) STATES(after)[i] += dot(column_at(&absorb, i), shortfall);
    set_columns(&old_h, 0, multiply(columns_at(&old_h, 0), transposed(into_new)));
    EACH(j, width) add_column(&new_h, j, scaled(column_at(&old_h, j), -1));
    matrix none = eye(0);
    multiply_rows(&old_h, &new_h, 0, width, COVARIANCE(motion, after), n);
    joseph(COVARIANCE(motion, after), n, &absorb, &new_h, width, &old_h, &none);
}

/* The vector sensors for which a correction of this belief is not linear. */
static unsigned curved_sensors(const ae_motion *motion, const real *belief,
                               const ae_interval *interval) {
    unsigned curved = 0;
    if (is_imperfect(motion))
        EACH_OF(s, motion->sensors) {
            if (is_curved(motion->layouts + s, &interval->of[s].last, COVARIANCE(motion, belief),
                          motion->size))
                curved |= BIT(s);
        }
    return curved;
}

/* `belief` has its new covariance already. `before` is needed only for the `curved` sensors. */
static inline void fold_in(const ae_motion *motion, const real *before, unsigned curved,
                           real *belief, const real *correction, const ae_interval *interval) {
    apply_correction(motion, belief, correction);
    if (AE_HAS_ERRORS)
        EACH_OF(s, curved) reset_errors(motion, s, before, belief, correction, interval);
    floor_bias_variance(motion, belief, correction);
}
