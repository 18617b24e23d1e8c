/* Opens a hypothesis test when the samples stop fitting. The best hypothesis gives the estimate.
 *
 * A test costs several filters, so none runs while all is well. The last stamps are kept instead,
 * and a new test replays them first: its challengers then start from before the fault.
 */

#define SEGMENT_NS (20 * SECOND_NS)
#define REVIEW_NS (4 * SECOND_NS) /* between looks at the residuals */
#define FEWEST_REVIEWED 4
#define MOST_REVIEWED 50
#define QUIET_NS (30 * SECOND_NS) /* before a test closes */
#define TROUBLE_MEMORY_S 100
#define LEARNING_S 300          /* with the whole attitude in view */
#define LASTING_TROUBLE R(0.25) /* a share of the time, which half a minute of misfit reaches */

static inline bool has_monitor(const ae_motion *motion) {
    const ae_model *model = motion->model;
    return AE_HAS_MONITOR && model->outvote && model->recovery && is_gated(model) &&
           is_gyro_driven(motion) && !is_strapdown(motion) && attitude_sensors(motion);
}

/* Until the sensors' errors are learnt, a mild misfit may be the filter's own. */
static inline bool is_learning(const ae_pipeline *p) {
    return is_imperfect(p->motion) && p->watch.review.calm_s < LEARNING_S;
}

static void start_review(ae_pipeline *p) {
    p->watch.review = (ae_review){p->stamp_ns, 0, 0, 0, false, false, false, eye(0)};
    EACH_OF(s, p->motion->sensors) {
        forget_misfit(&p->channels[s]->misfit);
        begin_review(&p->channels[s]->misfit);
    }
}

/* True if a sensor's residuals stay to one side. */
static bool review(ae_pipeline *p) {
    ae_watch *watch = &p->watch;
    ae_review *last = &watch->review;
    real seconds = seconds_of(p->stamp_ns - last->stamp_ns);
    bool plain = false, rejected = false;
    int freedoms = 0, all_freedoms = 0;
    matrix extra_covariance = eye(0);
    EACH_OF(s, p->motion->sensors) {
        const ae_sensor *sensor = sensor_of(p->motion, s);
        ae_misfit *misfit = &p->channels[s]->misfit;
        bool is_gyro = sensor->kind == AE_GYRO;
        if (watch->moved_ns >= last->stamp_ns) forget_misfit(misfit);
        else if (has_three_rows(sensor))
            review_misfit(misfit, seconds, is_gyro ? 3 : axes_seen(sensor));
        plain |= misfit->is_plain;
        if (!is_gyro) {
            if ((misfit->fits && misfit->unreviewed.count == R(misfit->fits)) ||
                p->work->was[s].heard)
                freedoms += axes_seen(sensor);
            all_freedoms += axes_seen(sensor);
            rejected |= 2 * misfit->far > misfit->judged;
            extra_covariance = sum(extra_covariance, offset_covariance(misfit));
        }
        begin_review(misfit);
    }
    bool troubled = plain || rejected || diagnosis_of(watch),
         whole = freedoms >= 3 || freedoms == all_freedoms;
    real calm_s = last->calm_s + (whole && !troubled ? seconds : 0);
    /* The less the sensors have shown that they agree, the sooner trouble counts. */
    real kept = MATH(exp)(-seconds / lesser(MEMORY_S + calm_s, TROUBLE_MEMORY_S));
    real trouble = R(troubled) + (last->trouble - R(troubled)) * kept;
    bool settled =
        last->whole && last->calm_s > TROUBLE_MEMORY_S && last->trouble < LASTING_TROUBLE / 2;
    bool lasts =
        (troubled || trouble > LASTING_TROUBLE) && p->work->were_recoveries == last->recoveries;
    bool sudden = (rejected && settled) || (last->sudden && lasts);
    *last = (ae_review){p->stamp_ns, p->work->were_recoveries, trouble, calm_s, whole, sudden,
                        troubled,    extra_covariance};
    watch->unreviewed = 0;
    return plain;
}

/* Replays from the older segment, if the filter has only predicted and updated since. */
static void begin_test(ae_pipeline *p) {
    ae_watch *watch = &p->watch;
    if (watch->plain_ns > watch->older.stamp_ns) {
        start_hypotheses(p, p->work->previous, &watch->readings);
        return;
    }
    ae_interval interval;
    ae_readings readings;
    real periods[AE_SENSORS];
    int64_t first = watch->older.step;
    EACH_OF(s, p->motion->sensors) periods[s] = p->work->was[s].period;
    interval.end_ns = ((const ae_heard *)record_at(p->history, first ? first - 1 : 0))->stamp_ns;
    for (int64_t step = first; step < p->steps; step++) {
        load_interval(p->motion, record_at(p->history, step), interval.end_ns, true, &interval);
        if (step > first) {
            step_hypotheses(p, &interval, &readings, periods, NULL);
            renew(p, interval.seconds, false);
        }
        take_readings(p->motion, &interval, &readings);
        if (step == first) start_hypotheses(p, watch->older.belief, &readings);
    }
}

static void step_test(ae_pipeline *p, bool alarm) {
    ae_watch *watch = &p->watch;
    ae_work *work = p->work;
    real periods[AE_SENSORS];
    EACH_OF(s, p->motion->sensors) periods[s] = p->channels[s]->trace.period;
    step_hypotheses(p, &work->interval, &watch->readings, periods, work->residuals);
    work->overturned = decide(p, work->interval.seconds);
    p->extra_covariance = sum(p->extra_covariance, rival_covariance(p));
    copy_belief(p->motion, p->belief, banked(p, 0));
    if (alarm || work->overturned || watch->faults[0] || is_contested(watch, 2 * LEAD))
        watch->until_ns = p->stamp_ns + QUIET_NS;
    if (watch->faults[0]) watch->plain_ns = p->stamp_ns;
}

static void begin_segment(ae_pipeline *p) {
    ae_watch *watch = &p->watch;
    real *free = watch->older.belief;
    watch->older = watch->newer;
    watch->newer = (ae_segment){free, p->steps, p->stamp_ns};
    watch->stamps = 0;
    copy_belief(p->motion, free, p->belief);
}

/* After the usual update. While a test is open, this changes the belief and the residuals. None is
 * open if it is `barred`, where more than that update has moved the filter. */
static void monitor(ae_pipeline *p, bool alarm, bool barred) {
    ae_watch *watch = &p->watch;
    ae_interval *interval = &p->work->interval;
    save_interval(p->motion, interval, record_at(p->history, p->steps), true);
    if (!watch->exists) {
        watch->exists = true;
        watch->moved_ns = watch->plain_ns = p->stamp_ns;
        begin_segment(p);
        begin_segment(p);
        start_review(p);
    } else {
        barred |= watch->disturbed || p->searching;
        bool due = p->stamp_ns >= watch->review.stamp_ns + REVIEW_NS;
        if (watch->unreviewed >= (due ? FEWEST_REVIEWED : MOST_REVIEWED) && review(p) &&
            !is_learning(p))
            alarm = true;
        p->extra_covariance = watch->review.extra_covariance;
        watch->testing &= !barred && p->stamp_ns < watch->until_ns;
        if (alarm && p->gives_estimate && !barred && !watch->testing) {
            begin_test(p);
            watch->testing = true;
        }
        if (watch->testing) step_test(p, alarm);
        if (barred || p->work->overturned) watch->moved_ns = watch->plain_ns = p->stamp_ns;
        watch->unreviewed += interval->observed != 0;
        EACH_OF(s, interval->observed)
            note_residual(&p->channels[s]->misfit, sensor_of(p->motion, s), p->work->residuals + s);
        if (++watch->stamps == AE_SEGMENT_STAMPS ||
            p->stamp_ns - watch->newer.stamp_ns >= SEGMENT_NS)
            begin_segment(p);
        interval->left_out = diagnosis_of(watch) & p->motion->gyros;
    }
    watch->disturbed = false;
    take_readings(p->motion, interval, &watch->readings);
}
