/* One step of the filter for each window, and an estimate at every stamp in between. */

static void start_ground(ae_pipeline *p) {
    start_belief(p->motion, p->stamp_ns, p->belief);
    *p->ground = (ae_ground){
        .held_attitude = IDENTITY, .rest.bias_variance = INF, .errors = p->ground->errors};
    open_window(p->motion, STATES(p->belief), &p->ground->window);
}

/* The sensors that have a sample to use. One that is far too long is dropped, unless that lasts. */
INLINE unsigned count_on_ground(ae_pipeline *p) {
    unsigned found = 0;
    EACH(which, 2) {
        int s = ground_sensor(p->motion, which);
        if (s < 0 || !(p->work->sampled & BIT(s))) continue;
        const ae_alignment *alignment = p->ground->alignments + which;
        ae_tally *tally = &p->channels[s]->tally;
        real size = square(load(p->work->interval.of[s].seen.value));
        bool outlying = alignment->done && tally->missed < AE_RECENT &&
                        size > squared(OUTLIER_RATIO) * square(alignment->mean);
        bool valid = size < INF && !outlying;
        if (!valid || !tally->calm) count_sample(tally, valid, valid, -TOLERATED_NIS);
        p->ground->window.sampled |= BIT(s);
        found |= valid ? BIT(s) : 0;
    }
    return found;
}

/* The last step's estimate, taken on by the gyro. */
INLINE void carry_estimate(const ae_pipeline *p, vector rate) {
    const ae_window *window = &p->ground->window;
    ae_estimate *out = &p->work->estimate;
    matrix into_end = transposed(window->last_axes);
    *out = p->ground->settled;
    out->stamp_ns = p->stamp_ns;
    out->attitude = compose(out->attitude, window->rotation);
    out->rate = rate;
    EACH(b, 2) put_block(out, 0, 3 + 3 * b, multiply(into_end, estimated_block(out, 0, 3 + 3 * b)));
    matrix rotated = multiply(multiply(into_end, estimated_block(out, 0, 0)), window->last_axes);
    put_block(out, 0, 0, mirrored(sum(rotated, window->angle_covariance)));
}

/* False while the window stays open. It closes early if another sensor needs the filter now. */
AE_HOT static bool gather_window(ae_pipeline *p) {
    ae_interval *interval = &p->work->interval;
    ae_window *window = &p->ground->window;
    vector rate = extend_window(p->motion, STATES(p->belief), interval, count_on_ground(p),
                                have_all_failed(p), window);
    interval->observed &= ~ground_sensors(p->motion);
    bool starting = seconds_of(p->stamp_ns - p->first_ns) < WINDOW_S; /* for an estimate at once */
    if (window->seconds >= WINDOW_S || interval->observed || starting) return true;
    if (p->has_given) carry_estimate(p, rate);
    return false;
}

static void step_on_ground(ae_pipeline *p) {
    const ae_motion *motion = p->motion;
    ae_interval *interval = &p->work->interval;
    ae_window *window = &p->ground->window;
    close_window(window);
    interval->seconds = window->seconds;
    /* A window's mean is nearly free of the noise that a Jacobian would take for motion. */
    EACH_OF(s, motion->gyros) {
        ae_report *of = interval->of + s;
        of->has_trend = true;
        of->trend = (ae_trend){window->reading, window->reading, of->drive.end_rate, ZERO};
    }
    predict_window(p);
    take_rest(p);
    if (window->sampled & BIT(motion->gravity)) take_force(p);
    if (motion->compass >= 0 && window->sampled & BIT(motion->compass)) take_field(p);
    p->recoveries += p->work->moved;
}
