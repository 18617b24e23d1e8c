/* A Gaussian belief: how it starts, and how it is moved by other means than an update. */

/* Exactly no rotation in a misalignment would leave the smoother a singular matrix. */
#define ALMOST R(1 - 1e-5)

static void start_belief(const ae_motion *motion, ae_ns stamp_ns, real *belief) {
    const ae_model *model = motion->model;
    int n = motion->size;
    real *p = COVARIANCE(motion, belief);
    quaternion attitude = model->has_guess ? model->guess : IDENTITY;
    if (AE_HAS_ORBIT && model->has_guess && model->guess_in_orbit_frame)
        attitude = compose(place_at(motion->orbit, stamp_ns)->orbit_frame, attitude);
    fill(belief, belief_size(n), 0);
    store_quaternion(belief, attitude);
    EACH(i, motion->own_size - 3) STATES(belief)[3 + i] = motion->dynamics->states.mean[i];
    EACH(i, n) p[i * (n + 1)] = motion->variance[i];
    EACH_OF(s, motion->sensors) {
        int row = motion->layouts[s].row[AE_MISALIGNMENT];
        if (row && sensor_of(motion, s)->defines_body)
            EACH(t, 6)
                p[(row + t) * n + row + mirrored_term(t)] = ALMOST * motion->variance[row + t];
    }
    add_block(p, n, 0,
              model->has_guess ? diagonal_matrix(model->guess_variance) : eye(UNKNOWN_VARIANCE));
    if (!has_free_rotation(motion)) return;
    add_block(p, n, 0, motion->free_rotation);
    for (int i = 3; i < n; i++)
        for (int j = 3; j <= i; j++) p[j * n + i] = p[i * n + j] -= free_covariance(motion, i, j);
}

/* After a correction. The linear model leaves half the cross product of the attitude's and the
 * bias's errors out of the rate, so the bias cannot be known more closely than that. */
static inline void floor_bias_variance(const ae_motion *motion, real *belief,
                                       const real *correction) {
    if (!is_gyro_driven(motion) || is_strapdown(motion)) return;
    EACH_OF(s, motion->gyros) {
        int row = motion->layouts[s].row[AE_BIAS];
        vector change = offset_in_body(sensor_of(motion, s), load(correction + row));
        real least = square(cross(load(correction), change)) / 4;
        EACH(i, 3) {
            real *variance = COVARIANCE(motion, belief) + (row + i) * (motion->size + 1);
            if (*variance < least) *variance = least;
        }
    }
}

/* Take this attitude. If they `follow`, the other states move as they correlate with it. */
static void relocate(const ae_motion *motion, real *belief, quaternion attitude, matrix covariance,
                     bool follow) {
    int n = motion->size;
    real *p = COVARIANCE(motion, belief);
    matrix old = block_at(p, n, 0, 0), change = less(covariance, old);
    factors spread = factorised(old);
    vector moved = minus(attitude, attitude_of(belief));
    real correction[AE_STATES];
    rows gain;
    store(correction, moved);
    for (int i = 3; i < n; i++) {
        vector k = follow ? weighed_by(spread, load(p + i * n)) : ZERO,
               tied = transform(covariance, k);
        set_column(&gain, i, k);
        EACH(j, 3) p[i * n + j] = p[j * n + i] = tied.e[j];
        STATES(belief)[i] += correction[i] = dot(k, moved);
        for (int j = 3; j <= i; j++)
            p[j * n + i] = p[i * n + j] += dot(k, transform(change, column_at(&gain, j)));
    }
    EACH(i, 3) store(p + i * n, load(covariance.e[i]));
    store_quaternion(belief, attitude);
    floor_bias_variance(motion, belief, correction);
}

/* What may have jumped when the filter is lost: not a calibration, which is slow to learn. */
static void inflate_covariance(const ae_motion *motion, real *belief) {
    int n = motion->size;
    real *p = COVARIANCE(motion, belief);
    for (int i = 3; i < motion->own_size; i++) p[i * (n + 1)] += motion->variance[i];
    EACH_OF(s, motion->gyros) {
        int row = motion->layouts[s].row[AE_BIAS];
        if (row) add_block(p, n, row, diagonal_matrix(load(motion->variance + row)));
    }
}

/* Fold a correction into the state, so that the attitude error is zero again. */
AE_HOT static void apply_correction(const ae_motion *motion, real *belief, const real *correction) {
    store_quaternion(belief, plus(attitude_of(belief), load(correction)));
    for (int i = 3; i < motion->size; i++) STATES(belief)[i] += correction[i];
    reset_covariance(COVARIANCE(motion, belief), motion->size, load(correction));
}
