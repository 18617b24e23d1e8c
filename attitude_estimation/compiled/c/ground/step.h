/* The filter over one closed window: its prediction, and what the sensors' updates share. */

#define SCATTER_MEMORY_S 1
#define HELD_WITHIN R(0.04) /* rad, or a share of a vector */

static inline vector up_of(const ae_pipeline *p) {
    return to_body(attitude_of(p->belief),
                   sensor_of(p->motion, p->motion->gravity)->constant_reference);
}

static inline real heading_variance(const ae_pipeline *p) {
    return quadratic(attitude_covariance(p->motion, p->belief), up_of(p));
}

static inline real tilt_variance(const ae_pipeline *p) {
    return attitude_variance(p->motion, p->belief) - heading_variance(p);
}

/* The seconds for which a sensor's mean stands. */
static inline real span_of(const ae_pipeline *p, int which) {
    return greater(p->ground->window.seconds,
                   p->channels[ground_sensor(p->motion, which)]->trace.period);
}

static inline bool has_mean(const ae_pipeline *p, int which) {
    return p->ground->window.means[which].count > 0;
}

static inline bool is_tracking(const ae_pipeline *p, int which) {
    return has_mean(p, which) && p->ground->alignments[which].done;
}

/* Of the tilt. One that the gyro made up has turned the field too. */
static inline real unvouched_walk(const ae_pipeline *p) {
    bool asked =
        is_tracking(p, OF_FIELD) && !p->ground->rest.quiet; /* at rest, gravity is enough */
    return tilt_walk(&p->ground->travel) * (1 - asked * p->ground->disturbance.vouches);
}

/* A Jacobian would take noise for motion, and learn errors from it. So it gets an attitude and
 * means that stand still within a band. */
static void hold_still(ae_ground *g, quaternion attitude) {
    if (!(length(minus(attitude, g->held_attitude)) < HELD_WITHIN)) g->held_attitude = attitude;
    EACH(which, 2) {
        ae_means *means = g->window.means + which;
        if (means->count > 0 &&
            !(distance(means->body, g->held_means[which]) < HELD_WITHIN * length(means->body)))
            g->held_means[which] = means->body;
        means->body = g->held_means[which];
    }
}

static inline ae_means held_means(const ae_ground *g, int which, quaternion attitude) {
    ae_means means = g->window.means[which];
    means.axes = multiply(as_matrix(compose(inverse(attitude), g->held_attitude)), means.axes);
    return means;
}

static void predict_window(ae_pipeline *p) {
    ae_ground *g = p->ground;
    const ae_window *window = &g->window;
    EACH(which, 2) g->alignments[which].mean = to_body(window->rotation, g->alignments[which].mean);
    quaternion later = compose(attitude_of(p->belief), window->rotation);
    hold_still(g, later);
    *p->work->interval.increment = (ae_increment){
        .rotation = window->rotation,
        .axes = window->axes,
        .angle_covariance = window->angle_covariance,
        .force = held_means(g, OF_FORCE, later),
        .span_s = is_tracking(p, OF_FORCE) ? span_of(p, OF_FORCE) : 0,
        .gravity_length = g->alignments[OF_FORCE].done ? g->alignments[OF_FORCE].size : 1};
    predict(p->motion, p->belief, &p->work->interval);
}

/* The smoother must know of it too, so it goes into `kept`. */
static void add_noise(ae_pipeline *p, int row, real variance, real *kept) {
    add_variance(COVARIANCE(p->motion, p->belief), p->motion->size, row, *kept = variance);
}

static void update_by(ae_pipeline *p, const rows *h, int width, vector residual, real variance) {
    const ae_motion *motion = p->motion;
    ae_residual fit = {residual, eye(0), eye(variance), 0, false, NULL};
    real correction[AE_STATES];
    fill(correction, motion->size, 0);
    if (motion->considers) copy_belief(motion, p->work->spare, p->belief);
    kalman_update(COVARIANCE(motion, p->belief), motion->size, h, width, INF, &fit, correction);
    end_update(motion, p->work->spare, 0, p->belief, correction, &p->work->interval);
}

/* A window's mean against a vector in body axes, in shares of some size. */
typedef struct {
    vector residual;
    real variance;
    int width;
    matrix predicted; /* the covariance that the state's errors give the residual */
    rows h;
} mean_fit;

static void compare_mean(const ae_pipeline *p, int which, vector predicted, real size,
                         mean_fit *fit) {
    const ae_means held = held_means(p->ground, which, attitude_of(p->belief)), *means = &held;
    int s = ground_sensor(p->motion, which);
    fit->width = mean_jacobian(p->motion, s, means, eye(1 / size),
                               inputs_at(&p->work->interval, sensor_of(p->motion, s)), &fit->h);
    set_columns(&fit->h, 0, skew(scaled(predicted, 1 / size)));
    fit->residual =
        has_mean(p, which) ? scaled(difference(means->carried, predicted), 1 / size) : all(UNKNOWN);
    fit->variance = means->variance / greater(means->count, 1) / squared(size) + LEAST_VARIANCE;
    /* The samples had only part of the gyro's error at the window's end, as when it is clipped. */
    fit->variance += trace_of(p->ground->window.angle_covariance) / 3;
}

/* As a rotation. The noise is the settings', or the recent scatter where that is more. */
static void report_mean(ae_pipeline *p, int which, mean_fit *fit) {
    ae_residual *out = p->work->residuals + ground_sensor(p->motion, which);
    real *scatter = p->ground->scatters + which, span_s = span_of(p, which);
    matrix into_rotation = skew(scaled(unit(p->ground->alignments[which].mean), -1));
    fit->predicted =
        project_rows(&fit->h, fit->width, COVARIANCE(p->motion, p->belief), p->motion->size);
    out->value = transform(into_rotation, fit->residual);
    out->noise = eye(greater(fit->variance, *scatter));
    out->covariance = sum(project(into_rotation, fit->predicted), out->noise);
    out->nis = normalised_square(out->covariance, out->value);
    if ((out->used = is_valid(out->value)))
        *scatter += (square(out->value) / 2 - *scatter) * (span_s / (span_s + SCATTER_MEMORY_S));
}

/* `variance` is about the axes that it sees. True while it is still aligning. */
static bool follow_mean(ae_pipeline *p, int which, real variance, bool again, bool waits) {
    ae_alignment *alignment = p->ground->alignments + which;
    if (!has_mean(p, which)) return false;
    blur_alignment(alignment, trace_of(p->ground->window.angle_covariance), span_of(p, which));
    follow_alignment(alignment, p->ground->window.means[which].carried, span_of(p, which),
                     again || (alignment->done && !(variance < COARSE_VARIANCE)),
                     !(variance < LEADS_OVER), waits);
    return !alignment->done;
}

/* All that it has learnt is suspect. Only the attitude stays, as a first guess. */
static void start_afresh(ae_pipeline *p) {
    quaternion attitude = attitude_of(p->belief);
    start_belief(p->motion, p->stamp_ns, p->belief);
    relocate(p->motion, p->belief, is_finite(sum_of_squares(attitude.e, 4)) ? attitude : IDENTITY,
             eye(UNKNOWN_VARIANCE), false);
    p->ground->alignments[OF_FORCE] = p->ground->alignments[OF_FIELD] = NO_ALIGNMENT;
    p->ground->rest.bias_variance = INF;
    p->work->moved = true;
}
