/* The multiplicative extended Kalman filter.
 *
 * Lefferts, Markley and Shuster, "Kalman Filtering for Spacecraft Attitude Estimation".
 */

static void predict(ae_motion *motion, real *belief, const ae_interval *interval) {
    transition f;
    propagate_belief(motion, belief, interval, &f);
    if (is_imperfect(motion) && !is_strapdown(motion))
        add_curvature_noise(motion, belief, interval);
}

/* Ends an update. `before` must hold the old belief if any state is considered or `curved`. */
INLINE void end_update(const ae_motion *motion, const real *before, unsigned curved, real *belief,
                       real *correction, const ae_interval *interval) {
    if (AE_HAS_ERRORS && motion->considers) hold_considered(motion, before, belief, correction);
    fold_in(motion, before, curved, belief, correction, interval);
}

/* Judges a sample, and if it is to `apply` it and the NIS is under the limit, updates the belief.
 * `spare` has room for a belief. */
AE_HOT static void correct(ae_motion *motion, int s, const ae_observation *seen, real *belief,
                           const ae_interval *interval, real nis_limit, bool apply, real *spare,
                           ae_residual *fit) {
    int n = motion->size;
    bool of_cells = is_cells(sensor_of(motion, s)), considers = AE_HAS_ERRORS && motion->considers;
    unsigned curved = apply ? curved_sensors(motion, belief, interval) : 0;
    real correction[AE_STATES];
    fill(correction, n, 0);
    if (curved || (apply ? considers : of_cells)) copy_belief(motion, spare, belief);
    if (of_cells) { /* whose NIS comes only with the update */
        update_by_cells(motion, s, seen, apply ? belief : spare, interval, nis_limit, fit,
                        correction);
    } else {
        rows h;
        int width = linearise(motion, s, seen, belief, interval, &h, fit);
        kalman_update(COVARIANCE(motion, belief), n, &h, width, nis_limit, fit,
                      apply ? correction : NULL);
    }
    if (apply && fit->used) end_update(motion, spare, curved, belief, correction, interval);
}

/* The gyros come first, and then the other sensors, each in the order of the settings. */
#define EACH_IN_TURN(s, mask, gyros)                                                               \
    EACH(turn, 2)                                                                                  \
        EACH_OF(s, (mask) & (turn ? ~(gyros) : (gyros)))

static void update(ae_motion *motion, unsigned sensors, real *belief, const ae_interval *interval,
                   real nis_limit, real *spare, ae_residual *fits) {
    EACH_IN_TURN(s, sensors, motion->gyros) {
        correct(motion, s, &interval->of[s].seen, belief, interval, nis_limit, true, spare,
                fits + s);
    }
}

static inline bool has_three_rows(const ae_sensor *sensor) {
    return !is_cells(sensor) || sensor->width == 3;
}

static bool is_compared(const ae_sensor *sensor, const ae_residual *fit) {
    return is_cells(sensor) ? sum_of_squares(fit->cells, sensor->width) < INF
                            : is_valid(fit->value);
}

/* The logarithm of the determinant of its covariance. */
static real log_det_innovation(const ae_sensor *sensor, const ae_residual *fit) {
    if (has_three_rows(sensor)) return log_determinant(fit->covariance);
    int count = sensor->width;
    real lower[CELL_REALS], total = 0;
    copy_reals(lower, fit->cells + 2 * count, count * count);
    if (!cholesky(lower, count)) return UNKNOWN;
    EACH(c, count) total += 2 * MATH(log)(lower[c * (count + 1)]);
    return total;
}
