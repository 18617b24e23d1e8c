/* Copes with errors that the settings do not declare.
 *
 * When a misfit lasts, a second filter starts that estimates errors of a usual size. It gives the
 * estimate once it has had time to learn them, and only while every sensor fits it.
 */

#define NO_TROUBLE R(0.05) /* a share of the time */
#define EVIDENT_SIGMAS 4

static void lay_out_second(ae_timeline *t) {
    const ae_model *model = t->model;
    lay_out(t->second->motion, model, &model->motion, t->usual);
    take_priors(t->second->motion, t->usual);
    if (has_fallback_model(model)) {
        lay_out(t->second->fallback_motion, model, &model->fallback, t->usual);
        take_priors(t->second->fallback_motion, t->usual);
    }
}

/* Only now, since a usual bias goes by the length of the samples. */
static bool build_second(ae_timeline *t) {
    const ae_model *model = t->model;
    if (t->has_usual) return true;
    t->may_learn = t->has_usual = find_usual_errors(model, t->first, t->usual);
    if (!t->has_usual) return false;
    lay_out_second(t);
    return true;
}

/* Knowing nothing. It keeps the first's streams, and its monitor's rhythm. */
static void start_second(ae_pipeline *p, const ae_pipeline *first) {
    ae_watch *watch = &p->watch;
    forget_filter(p);
    p->steps = first->steps;
    p->first_ns = first->first_ns;
    p->stamp_ns = first->stamp_ns;
    p->ready = true;
    copy_reals(p->inputs, first->inputs, AE_INPUTS);
    EACH_OF(s, p->motion->sensors) {
        ae_channel *channel = p->channels[s];
        start_channel(p, s);
        copy_bytes(&channel->trace, &first->channels[s]->trace, trace_bytes(channel->trace.width));
        channel->sight = first->channels[s]->sight;
        if (!channel->gyro) continue;
        channel->gyro->track = first->channels[s]->gyro->track;
        start_trend(&channel->gyro->trend, channel->gyro->track.drive.end_rate, p->stamp_ns);
    }
    start_belief(p->motion, p->stamp_ns, p->belief);
    watch->exists = watch->disturbed =
        true; /* so no test replays the segments, whose beliefs are not its own */
    watch->stamps = first->watch.stamps;
    watch->unreviewed = first->watch.unreviewed;
    watch->moved_ns = watch->plain_ns = p->stamp_ns;
    watch->older.stamp_ns = first->watch.older.stamp_ns;
    watch->newer.stamp_ns = first->watch.newer.stamp_ns;
    ((ae_heard *)record_at(p->history, p->steps - 1))->stamp_ns = p->stamp_ns;
    start_review(p);
    p->work->has_estimate = false;
}

static void weigh_second(ae_pipeline *p, const ae_review *second, bool lasts) {
    const ae_review *first = &p->watch.review;
    /* The less the first filter has ever fitted, the sooner the second may take over. */
    bool ripe = p->seen_s >= lesser(MEMORY_S + 10 * first->calm_s, LEARNING_S);
    bool cures = lasts && first->troubled && second->trouble < LASTING_TROUBLE / 2;
    bool beaten = first->whole && !first->troubled && second->trouble > first->trouble + NO_TROUBLE;
    p->adopted = (p->adopted && !beaten) || (ripe && cures);
    p->learning = p->adopted || (p->seen_s < 2 * LEARNING_S && first->trouble > NO_TROUBLE);
    p->uncured = (p->uncured || p->seen_s >= LEARNING_S) && lasts && !p->adopted;
}

static void review_second(ae_timeline *t) {
    ae_pipeline *p = t->first;
    const ae_review *review = &p->watch.review;
    bool lasts = review->trouble > LASTING_TROUBLE && !review->sudden;
    if (p->learning) weigh_second(p, &t->second->watch.review, lasts);
    if (p->learning || !lasts || !review->whole || p->without_gyro || !build_second(t)) return;
    start_second(t->second, p);
    p->learning = true;
    p->uncured = false;
    p->seen_s = 0;
}

/* The sensors in which it has found errors; at least the one in which it found most. */
static void name_learnt(const ae_timeline *t, ae_estimate *estimate) {
    const ae_pipeline *second = t->second;
    real sigmas[AE_SENSORS], most = 0;
    EACH_OF(s, second->motion->sensors) {
        bool of_fallback = second->without_gyro && !(second->motion->gyros & BIT(s));
        const ae_motion *motion = of_fallback ? second->fallback_motion : second->motion;
        const real *belief = of_fallback ? second->fallback : second->belief;
        sigmas[s] = 0;
        EACH(kind, 3)
            if (t->usual[s].blocks & BIT(kind))
                EACH(i, motion->layouts[s].size[kind]) {
                    int row = motion->layouts[s].row[kind] + i;
                    sigmas[s] = greater(
                        sigmas[s], absolute(STATES(belief)[row]) /
                                       root(absolute(error_covariance(motion, belief, row, row))));
                }
        most = greater(most, sigmas[s]);
    }
    EACH_OF(s, second->motion->sensors) {
        if (t->usual[s].blocks && sigmas[s] >= lesser(most, EVIDENT_SIGMAS))
            estimate->sensor_warnings[s] |= AE_LEARNT;
    }
}

/* The estimate and the counters follow the second filter. */
static void adopt_second(ae_timeline *t) {
    ae_pipeline *p = t->first, *second = t->second;
    ae_work *work = p->work;
    work->estimate = second->work->estimate;
    name_learnt(t, &work->estimate);
    error_estimates(p->motion, second->motion, second->belief, work->errors);
    if (second->without_gyro)
        error_estimates(p->motion, second->fallback_motion, second->fallback, work->errors);
    EACH_OF(s, work->interval.observed) {
        const ae_sensor *sensor = sensor_of(p->motion, s);
        const ae_last_vector *last = &second->channels[s]->last;
        ae_residual *fit = work->residuals + s;
        real *cells = fit->cells;
        *fit = second->work->residuals[s];
        if (is_cells(sensor)) copy_reals(cells, fit->cells, sensor->width * (sensor->width + 2));
        fit->cells = cells;
        /* Its NIS is expected to leave out the length. */
        if (last->exists && last->has_length && !p->motion->layouts[s].row[AE_BIAS])
            fit->nis *= 1 - R(1) / 3;
    }
    EACH_OF(s, p->motion->sensors) {
        p->channels[s]->tally.rejected = work->was[s].rejected +
                                         second->channels[s]->tally.rejected -
                                         second->work->was[s].rejected;
    }
    p->recoveries = work->were_recoveries + second->recoveries - second->work->were_recoveries;
}

static void give_out(ae_timeline *t) {
    ae_pipeline *p = t->first;
    const ae_work *other = t->second->work;
    ae_estimate *estimate = &p->work->estimate;
    if (p->adopted) {
        adopt_second(t);
        return;
    }
    if (p->uncured)
        EACH_OF(s, p->motion->sensors) {
            if (t->usual[s].blocks && p->channels[s]->misfit.is_plain)
                estimate->sensor_warnings[s] |= AE_UNCURED;
        }
    if (other->has_estimate && p->watch.review.trouble > t->second->watch.review.trouble &&
        trace_of(estimated_block(&other->estimate, 0, 0)) < COARSE_VARIANCE) {
        vector apart = nan_to_zero(minus(other->estimate.attitude, estimate->attitude));
        add_extra_covariance(estimate, outer(apart, apart));
    }
}

/* One stamp, for both filters. */
static void step(ae_timeline *t) {
    ae_pipeline *p = t->first, *second = t->second;
    advance_pipeline(p, t);
    if (AE_LEARNS && t->may_learn && p->steps > 1) {
        if (p->learning) {
            second->gives_estimate = p->adopted; /* otherwise a test is not worth its cost */
            advance_pipeline(second, t);
            if (second->watch.review.whole) p->seen_s += second->work->interval.seconds;
        }
        if (p->watch.review.stamp_ns == p->stamp_ns) review_second(t);
        if (p->learning && p->ready) give_out(t);
    }
    if (!p->ready) return;
    ae_estimate *estimate = &p->work->estimate;
    p->given = estimate->attitude =
        p->has_given ? signed_as(estimate->attitude, p->given) : estimate->attitude;
    p->has_given = true;
}
