/* Carries a gyro-driven filter's attitude while every gyro has failed.
 *
 * The fallback is an MEKF on the rigid-body model, or on Singer's. It takes over the attitude and
 * the rate, and hands the attitude back. If it rehearses, it runs all along.
 */

#define ASTRAY_SIGMAS 4
/* In a manoeuvre, an error of inertia would pass for a torque. */
#define FASTEST_REHEARSAL R(0.003)

/* The filter's belief, and its fallback's while that runs. */
typedef struct {
    real *own, *fallback;
} belief_pair;

static inline belief_pair state_of(const ae_pipeline *p) {
    return (belief_pair){p->belief, p->fallback};
}
static inline const ae_motion *active_motion(const ae_pipeline *p) {
    return p->without_gyro ? p->fallback_motion : p->motion;
}
static inline real *active_belief(const ae_pipeline *p, belief_pair state) {
    return p->without_gyro ? state.fallback : state.own;
}
static inline real active_variance(const ae_pipeline *p, belief_pair state) {
    return attitude_variance(active_motion(p), active_belief(p, state));
}

static void copy_pair(const ae_pipeline *p, belief_pair to, belief_pair from) {
    copy_belief(p->motion, to.own, from.own);
    if (p->has_fallback) copy_belief(p->fallback_motion, to.fallback, from.fallback);
}

static void start_pair(const ae_pipeline *p, belief_pair state) {
    start_belief(p->motion, p->stamp_ns, state.own);
    if (p->has_fallback) start_belief(p->fallback_motion, p->stamp_ns, state.fallback);
}

static void relocate_pair(const ae_pipeline *p, belief_pair state, quaternion attitude,
                          matrix covariance, bool follow) {
    if (!p->without_gyro) relocate(p->motion, state.own, attitude, covariance, follow);
    if (p->has_fallback) relocate(p->fallback_motion, state.fallback, attitude, covariance, follow);
}

static void inflate_pair(const ae_pipeline *p, belief_pair state) {
    if (!p->without_gyro) inflate_covariance(p->motion, state.own);
    if (p->has_fallback) inflate_covariance(p->fallback_motion, state.fallback);
}

static void update_pair(const ae_pipeline *p, belief_pair state, unsigned sensors, real nis_limit) {
    ae_work *work = p->work;
    if (p->has_fallback)
        update(p->fallback_motion, sensors & ~p->motion->gyros, state.fallback, &work->interval,
               nis_limit, work->spare, work->residuals);
    if (!p->without_gyro) {
        update(p->motion, sensors, state.own, &work->interval, nis_limit, work->spare,
               work->residuals);
    } else if (sensors &
               p->motion->gyros) { /* for their residuals alone; no test needs `previous` now */
        copy_belief(p->motion, work->previous, state.own);
        update(p->motion, sensors & p->motion->gyros, work->previous, &work->interval, nis_limit,
               work->spare, work->residuals);
    }
}

static void estimate_pair(const ae_pipeline *p) {
    ae_work *work = p->work;
    ae_estimate *out = &work->estimate, gyroless;
    estimate_of(p->motion, p->belief, &work->interval, out);
    if (work->errors) error_estimates(p->motion, p->motion, p->belief, work->errors);
    if (!p->without_gyro) return;
    estimate_of(p->fallback_motion, p->fallback, &work->interval, &gyroless);
    if (work->errors) error_estimates(p->motion, p->fallback_motion, p->fallback, work->errors);
    out->attitude = gyroless.attitude;
    out->rate = gyroless.rate;
    EACH(i, 9)
        EACH(j, 9)
            if (i < 6 || j < 6) out->covariance[i][j] = gyroless.covariance[i][j];
}

static bool have_all_failed(const ae_pipeline *p) {
    EACH_OF(s, p->motion->gyros) {
        const ae_gyro_track *track = &p->channels[s]->gyro->track;
        if (!track->silent || !track->failed) return false;
    }
    return true;
}

/* Whether a rehearsal is no use, and starts again from the filter's estimate. */
static bool is_astray(const ae_pipeline *p, const ae_estimate *known) {
    real variance = attitude_variance(p->fallback_motion, p->fallback);
    real apart = square(minus(attitude_of(p->fallback), known->attitude));
    bool agrees =
        apart < squared(ASTRAY_SIGMAS) * (variance + trace_of(estimated_block(known, 0, 0)));
    return !(agrees && variance < COARSE_VARIANCE && length(known->rate) < FASTEST_REHEARSAL);
}

/* Fills in what the filter has learnt of the other sensors' errors. */
static void share_errors(const ae_pipeline *p) {
    const ae_motion *own = p->motion, *motion = p->fallback_motion;
    const real *joint = COVARIANCE(own, p->belief);
    real *shared = COVARIANCE(motion, p->fallback);
    int n = motion->size, source[AE_STATES];
    rows h, hp;
    int width = rate_jacobian(own, STATES(p->belief), &p->work->interval, &h);
    multiply_rows(&hp, &h, 0, width, joint, own->size);
    EACH(i, n) source[i] = i < 3 ? i : -1;
    EACH_OF(s, motion->sensors)
        for (int i = motion->layouts[s].first; i < motion->layouts[s].past; i++) {
            source[i] = i - motion->layouts[s].first + own->layouts[s].first;
            STATES(p->fallback)[i] = STATES(p->belief)[source[i]];
        }
    EACH(i, n)
        if (source[i] >= 0) {
            EACH(j, n)
                if (source[j] >= 0) shared[i * n + j] = joint[source[i] * own->size + source[j]];
            EACH(j, 3) shared[i * n + 3 + j] = shared[(3 + j) * n + i] = hp.e[j][source[i]];
        }
    matrix of_rate = sum(symmetric(inner(&hp, &h, 0, width)), rate_noise(own, &p->work->interval));
    EACH(i, 3) store(shared + (3 + i) * n + 3, load(of_rate.e[i]));
}

static void take_over(ae_pipeline *p, const ae_estimate *known) {
    const ae_motion *motion = p->fallback_motion;
    start_belief(motion, p->stamp_ns, p->fallback);
    store_quaternion(p->fallback, known->attitude);
    store(STATES(p->fallback) + 3, known->rate);
    EACH(i, 6)
        copy_reals(COVARIANCE(motion, p->fallback) + i * motion->size, known->covariance[i], 6);
    if (is_imperfect(motion)) share_errors(p);
    p->rate_walk = 0; /* the variance that a second adds, as the gyro saw it before it failed */
    EACH_OF(s, p->motion->gyros) {
        const ae_gyro_track *track = &p->channels[s]->gyro->track;
        if (track->silent)
            p->rate_walk =
                greater(p->rate_walk, 3 * track->variation.variance / track->variation.span);
    }
}

/* The stamp of a gyro's return is still the fallback's: the rate before it is not known. */
static void predict_pair(ae_pipeline *p, bool had_failed) {
    const ae_interval *interval = &p->work->interval;
    ae_motion *motion = p->fallback_motion;
    bool active = had_failed || have_all_failed(p), was_active = p->without_gyro,
         stood = p->has_fallback;
    if (was_active && !active)
        relocate(p->motion, p->belief, attitude_of(p->fallback),
                 attitude_covariance(motion, p->fallback), false);
    predict(p->motion, p->belief, interval);
    p->without_gyro = active;
    p->has_fallback = active || p->model->rehearse;
    if (!p->has_fallback) return;
    if (stood && !is_rigid_body(motion))
        add_variance(COVARIANCE(motion, p->fallback), motion->size, 3,
                     p->rate_walk * interval->seconds);
    if (stood) predict(motion, p->fallback, interval);
    if (was_active) return;
    ae_estimate known;
    estimate_of(p->motion, p->belief, interval, &known);
    if (!stood || is_astray(p, &known)) take_over(p, &known);
    if (active)
        EACH_OF(s, p->motion->gyros) { /* a stuck gyro that made it recover has spoilt its bias */
            if (p->channels[s]->trace.freeze.recoveries)
                start_belief(p->motion, p->stamp_ns, p->belief);
        }
}
