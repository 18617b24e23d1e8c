/* One stamp's work: from the state after the last stamp, and the new samples, to the next state. */

#define WAIT_FOR_OTHERS_S 5 /* before an estimate with an unseen axis is given out */

static inline bool has_fallback_model(const ae_model *model) {
    return AE_HAS_FALLBACK && model->fallback.kind != AE_NO_MOTION;
}

static void start_channel(ae_pipeline *p, int s) {
    ae_channel *channel = p->channels[s];
    channel->tally = NO_TALLY;
    channel->sight = NO_SIGHT;
    channel->last = (ae_last_vector){ZERO, ZERO, 0, false, false};
    start_trace(&channel->trace, sensor_of(p->motion, s));
    if (channel->gyro) {
        start_track(&channel->gyro->track, p->model, sensor_of(p->motion, s));
        channel->gyro->trend.exists = false;
    }
}

/* All but the sensors' streams and the monitor's rhythm. */
static void forget_filter(ae_pipeline *p) {
    p->recoveries = 0;
    p->heard = 0;
    p->waited = UNKNOWN;
    p->extra_covariance = eye(0);
    p->gives_estimate = true;
    p->provisional = !is_strapdown(p->motion);
    p->ready = p->model->has_guess;
    p->has_given = p->has_fallback = p->without_gyro = p->searching = p->suspicion.exists = false;
    p->learning = p->adopted = p->uncured = p->watch.testing = false;
}

static void start_pipeline(ae_pipeline *p) {
    forget_filter(p);
    p->steps = 0;
    p->watch.exists = false;
    p->watch.unreviewed = 0;
    p->watch.review.calm_s = 0;
    EACH(i, AE_INPUTS) p->inputs[i] = i < ACTUATOR_INPUTS ? 0 : UNKNOWN;
    EACH_OF(s, p->motion->sensors) start_channel(p, s);
}

static inline void begin_interval(ae_pipeline *p, ae_timeline *t, ae_epoch *epoch) {
    ae_work *work = p->work;
    ae_interval *interval = &work->interval;
    if (!p->steps) p->first_ns = p->stamp_ns = epoch->stamp_ns;
    work->coarse = work->found = work->moved = work->overturned = work->afresh =
        work->has_estimate = work->is_open = false;
    work->was_without_gyro = p->without_gyro;
    work->were_recoveries = p->recoveries;
    work->sampled = epoch->sampled;
    EACH_OF(s, p->motion->sensors) {
        const ae_channel *channel = p->channels[s];
        work->was[s].heard = is_heard(channel, p->stamp_ns);
        work->was[s].held = is_held(&channel->trace.freeze);
        work->was[s].streak = channel->tally.streak;
        work->was[s].rejected = channel->tally.rejected;
        work->was[s].period = channel->trace.period;
    }
    interval->start_ns = p->stamp_ns;
    interval->end_ns = p->stamp_ns = epoch->stamp_ns;
    interval->seconds = seconds_of(interval->end_ns - interval->start_ns);
    interval->observed = epoch->sampled & updating_sensors(p->motion);
    interval->left_out = 0;
    if (!p->model->input_count) return;
    if (p->steps) hold_inputs(t, epoch_at(t, p->steps - 1), p->inputs);
    EACH(i, p->model->input_count) interval->inputs[i] = interval->end_inputs[i] = p->inputs[i];
    hold_inputs(t, epoch, interval->end_inputs);
}

/* The observation has NaN where the sample cannot be right, whatever the attitude is. */
INLINE void receive(const ae_pipeline *p, int s, sample given, ae_trace *trace,
                    ae_observation *seen) {
    const ae_sensor *sensor = sensor_of(p->motion, s);
    real lit[AE_WIDTH];
    observe(p->motion, s, given, &p->work->interval, seen);
    if (is_cells(sensor))
        EACH(c, sensor->width)
            lit[c] = given.value[c] + 0 * seen->value[c]; /* in the dark they repeat */
    trace_sample(trace, sensor, given.stamp_ns, is_cells(sensor) ? lit : given.value,
                 is_gated(p->model));
    if (trace->dropped) blank(sensor, seen);
}

/* Offers a gyro's samples that are known to follow, as they will be screened. */
static void look_ahead(const ae_pipeline *p, const ae_timeline *t, int s, lookahead *next) {
    const ae_channel *channel = p->channels[s];
    ae_trace trace;
    ae_observation seen;
    bool copied = false;
    for (int64_t step = p->steps + 1; step < t->count && step <= p->steps + MOST_BRIDGED; step++) {
        if (!(epoch_at(t, step)->sampled & BIT(s))) continue;
        sample given = sample_at(t, epoch_at(t, step), s);
        if (!copied) {
            copy_bytes(&trace, &channel->trace, trace_bytes(3));
            copied = true;
        }
        bool repeats = trace.dropped;
        EACH(a, 3) repeats = repeats && given.value[a] == value_aged(&trace, a, 0);
        if (repeats) continue;
        receive(p, s, given, &trace, &seen);
        real until = seconds_of(given.stamp_ns - p->stamp_ns);
        if (!offer(next, &channel->gyro->track, sensor_of(p->motion, s), &channel->trace, until,
                   load(seen.value)))
            return;
    }
}

static void drive(ae_pipeline *p, const ae_timeline *t, int s) {
    const ae_sensor *gyro = sensor_of(p->motion, s);
    ae_channel *channel = p->channels[s];
    ae_gyro_track *track = &channel->gyro->track;
    ae_interval *interval = &p->work->interval;
    const ae_observation *reading = p->work->sampled & BIT(s) ? &interval->of[s].seen : NULL;
    if (!advance_track(track, gyro, interval->seconds, channel->trace.period, reading)) {
        lookahead next = begin_bridge(track, &channel->trace, interval->seconds);
        if (!channel->trace.freeze.stuck &&
            (!reading || offer(&next, track, gyro, &channel->trace, 0, load(reading->value))))
            look_ahead(p, t, s, &next);
        bridge(track, gyro, &channel->trace, interval->seconds, &next, reading);
    }
    remember_rate(track, p->stamp_ns);
    if (reading && (track->silent || !channel->tally.calm) && !(interval->observed & BIT(s)))
        count_sample(&channel->tally, length(load(reading->value)) < FASTEST_RATE, !track->silent,
                     -TOLERATED_NIS);
    interval->of[s].drive = track->drive;
}

static bool is_ready(ae_pipeline *p) {
    const ae_work *work = p->work;
    p->waited += work->interval.seconds;
    EACH_OF(s, work->interval.observed & ~p->motion->gyros)
        if (work->residuals[s].used) p->waited = or_zero(p->waited);
    real wait = is_several(p->motion->sensors & ~p->motion->gyros) ? WAIT_FOR_OTHERS_S : 0;
    return active_variance(p, state_of(p)) < COARSE_VARIANCE || p->waited >= wait;
}

/* Screens the samples and integrates the gyros. True if any sensor is in trouble. */
AE_HOT static bool take_samples(ae_pipeline *p, ae_timeline *t, ae_epoch *epoch) {
    const ae_motion *motion = p->motion;
    ae_interval *interval = &p->work->interval;
    bool troubled = false, rough = false;
    EACH_OF(s, motion->sensors) {
        ae_channel *channel = p->channels[s];
        troubled |= !channel->tally.tame;
        if (!(epoch->sampled & BIT(s))) continue;
        receive(p, s, sample_at(t, epoch, s), &channel->trace, &interval->of[s].seen);
        rough |= is_rough(&channel->trace, sensor_of(motion, s));
        if (interval->of[s].seen.has_length && p == t->first) t->lengths |= BIT(s);
    }
    troubled = troubled || !is_calm(p) || (rough && is_gated(p->model));
    if (troubled && is_gated(p->model) && p->model->raise_noise) raise_noise(p);
    if (is_gyro_driven(motion))
        EACH_OF(s, motion->gyros) {
            const ae_gyro_track *track = &p->channels[s]->gyro->track;
            drive(p, t, s);
            troubled |= track->clipping || (track->silent && track->failed);
        }
    complete_interval(p);
    EACH_OF(s, interval->observed & motion->gyros) {
        const ae_channel *channel = p->channels[s];
        as_measurement(sensor_of(motion, s), &interval->of[s].seen, &channel->trace,
                       is_gyro_driven(motion) ? &channel->gyro->track : NULL);
    }
    return troubled;
}

static void give_estimate(ae_pipeline *p) {
    ae_estimate *estimate = &p->work->estimate;
    estimate_pair(p);
    add_extra_covariance(estimate, p->extra_covariance);
    estimate->warnings = 0;
    EACH(s, p->model->sensor_count) estimate->sensor_warnings[s] = 0;
}

static bool warns_always(const ae_pipeline *p) {
    bool always = is_imperfect(p->motion);
    EACH_OF(s, p->motion->sensors) {
        const ae_sensor *sensor = sensor_of(p->motion, s);
        always |= sensor->coupling_count ||
                  (updating_sensors(p->motion) & p->motion->gyros & BIT(s) && has_range(sensor));
    }
    return always;
}

static void advance_on_ground(ae_pipeline *p, bool troubled) {
    ae_work *work = p->work;
    if (!p->steps) start_ground(p);
    work->errors = p->ground->errors;
    if ((work->is_open = !gather_window(p))) {
        if (p->has_given) add_extra_covariance(&work->estimate, p->extra_covariance);
    } else {
        step_on_ground(p);
        update_filter(p);
        work->interval.observed |= p->ground->window.sampled;
        p->ready = p->ready || is_ready(p);
        if (p->ready) {
            estimate_pair(p);
            p->ground->settled = work->estimate;
            add_extra_covariance(&work->estimate, p->extra_covariance);
        }
        open_window(p->motion, STATES(p->belief), &p->ground->window);
    }
    work->has_estimate = p->ready;
    work->estimate.warnings = 0;
    if (troubled) confirm(p);
    if (p->ready) warn(p);
}

static void advance_in_space(ae_pipeline *p, bool troubled, bool had_failed) {
    ae_work *work = p->work;
    bool with_care = troubled || p->has_fallback || p->model->rehearse;
    if (p->steps) copy_belief(p->motion, work->previous, p->belief);
    if (!p->steps) start_belief(p->motion, p->stamp_ns, p->belief);
    else if (has_fallback_model(p->model) && with_care) predict_pair(p, had_failed);
    else predict(p->motion, p->belief, &work->interval);
    update_filter(p);
    if (p->model->recovery && (work->coarse || p->searching)) search(p);
    work->has_estimate = p->ready = p->ready || is_ready(p);
    if (p->ready) give_estimate(p);
    if (with_care) confirm(p);
    if (p->ready && (with_care || work->moved || p->watch.testing || warns_always(p))) warn(p);
}

static void advance_pipeline(ae_pipeline *p, ae_timeline *t) {
    ae_epoch *epoch = epoch_at(t, p->steps);
    bool had_failed = has_fallback_model(p->model) && have_all_failed(p);
    begin_interval(p, t, epoch);
    bool troubled = take_samples(p, t, epoch) || !p->steps;
    if (is_strapdown(p->motion)) advance_on_ground(p, troubled);
    else advance_in_space(p, troubled, had_failed);
    p->steps++;
}
