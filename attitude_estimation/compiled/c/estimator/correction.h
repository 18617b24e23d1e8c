/* The filter's update, with what it needs at the start and after it has gone wrong. */

#define AFRESH_EVERY 4         /* recoveries */
#define RECOVERY_TIMEOUT_S 120 /* for one vector, or a split vote, against the gyro */
#define SUSPECT_CUSUM 20

static inline real waking_nis(const ae_model *model, const ae_sensor *sensor) {
    return lesser(R(WAKING_NIS * degrees_of_freedom(sensor)),
                  nis_limit_of(model) * greater(R(sensor->width) / 4, 1));
}

static void mark_moved(ae_pipeline *p) {
    p->recoveries++;
    p->work->moved = true;
}

static bool restart_if_broken(ae_pipeline *p) {
    if (is_finite(sum_of_squares(active_belief(p, state_of(p)), 4) +
                  active_variance(p, state_of(p))))
        return false;
    start_pair(p, state_of(p));
    mark_moved(p);
    return true;
}

/* After a fix there is no NIS to judge a sample by. */
static void fit_residuals(ae_pipeline *p, unsigned sensors, quaternion attitude) {
    EACH_OF(s, sensors) {
        const ae_observation *seen = &p->work->interval.of[s].seen;
        ae_residual *fit = p->work->residuals + s;
        fit->nis = UNKNOWN;
        if (is_imperfect(p->motion)) continue;
        fit->value = plain_residual(sensor_of(p->motion, s), seen, attitude);
        fit->covariance = fit->noise = seen->noise;
        fit->used = is_valid(fit->value);
    }
}

static void try_acquisition(ae_pipeline *p, belief_pair predicted) {
    ae_work *work = p->work;
    const ae_interval *interval = &work->interval;
    const ae_motion *motion = active_motion(p);
    unsigned sensors = interval->observed & ~p->motion->gyros;
    real nis_limit = nis_limit_of(p->model), period = INF;
    const real *belief = active_belief(p, predicted), *errors_from = belief;
    ae_evidence evidence = NO_EVIDENCE;
    fix found;
    update_pair(p, predicted, interval->observed & p->motion->gyros, nis_limit);
    if (is_imperfect(p->motion) && p->provisional) {
        start_belief(motion, p->stamp_ns, work->spare);
        errors_from = work->spare;
    }
    EACH_OF(s, sensors) {
        ae_observation seen = simplified(motion, s, errors_from, interval);
        join(&evidence, evidence_of(sensor_of(motion, s), &seen, 0), 1);
        period = lesser(period, p->channels[s]->trace.period);
    }
    if (!acquire(attitude_of(belief), attitude_covariance(motion, belief), evidence, nis_limit,
                 &found))
        return;
    /* An error that may be past a half turn has lost count of its turns. But without a gyro, fixes
     * at their usual period are all that can tell the rate. */
    bool follow = attitude_variance(motion, belief) < PI * PI / 2;
    follow |= !is_gyro_driven(p->motion) && period < 2 * interval->seconds &&
              2 * interval->seconds < 5 * period;
    work->found = dot(found.variances, all(1)) < COARSE_VARIANCE;
    copy_pair(p, state_of(p), predicted);
    if (is_imperfect(p->motion)) { /* the fix is only where to linearise: the update ties the
                                      attitude to the errors */
        relocate_pair(p, state_of(p), found.attitude, widened(found), false);
        update_pair(p, state_of(p), sensors, INF);
    } else {
        relocate_pair(p, state_of(p), found.attitude, fix_covariance(&found), follow);
    }
    fit_residuals(p, sensors, found.attitude);
}

static void correct_filter(ae_pipeline *p) {
    ae_work *work = p->work;
    unsigned observed = work->interval.observed;
    bool provisional = is_imperfect(p->motion) && p->provisional, unheard = !p->heard;
    belief_pair predicted = {work->predicted, work->predicted_fallback};
    if (provisional) reconsider(p);
    work->coarse = !(active_variance(p, state_of(p)) < COARSE_VARIANCE);
    if (work->coarse && p->model->recovery) restart_if_broken(p);
    bool acquires = work->coarse && observed & ~p->motion->gyros &&
                    (p->model->recovery || !p->model->has_guess);
    if (acquires) copy_pair(p, predicted, state_of(p));
    update_pair(p, state_of(p), observed, nis_limit_of(p->model));
    if (acquires) try_acquisition(p, predicted);
    /* A start from a fix, or from a good first guess, needs no aid. */
    if (provisional && (work->found || (!work->coarse && unheard))) p->provisional = false;
}

static void watch_samples(ae_pipeline *p) {
    const ae_work *work = p->work;
    bool alarm = false;
    EACH_OF(s, work->interval.observed) {
        const ae_residual *fit = work->residuals + s;
        if (p->channels[s]->tally.cusum > SUSPECT_CUSUM &&
            fit->nis > waking_nis(p->model, sensor_of(p->motion, s)))
            alarm |= !(fit->used && is_learning(p));
    }
    monitor(p, alarm, work->coarse || p->without_gyro || work->was_without_gyro || is_unsettled(p));
}

static void count_residual(ae_pipeline *p, int s, real waking) {
    const ae_residual *fit = p->work->residuals + s;
    ae_tally *tally = &p->channels[s]->tally;
    bool valid = fit->used || is_compared(sensor_of(p->motion, s), fit),
         awake = fit->nis >= waking || tally->cusum > 0;
    if (p->model->recovery && !valid && restart_if_broken(p))
        p->watch.disturbed = true; /* it may be the filter that is NaN */
    real excess_nis = awake ? positive_part(fit->nis) - waking * TOLERATED_NIS / WAKING_NIS : 0;
    count_sample(tally, valid, fit->used, is_gated(p->model) ? excess_nis : UNKNOWN);
    if (tally->streak == 1 && !p->work->was[s].streak) tally->unproven = !p->work->was[s].heard;
}

/* A gyro that keeps disagreeing with the model is right: the rate has really changed. */
static void recover_rate(ae_pipeline *p) {
    ae_work *work = p->work;
    EACH_OF(s, work->interval.observed & p->motion->gyros) {
        if (p->channels[s]->tally.streak < CONSISTENT_REJECTIONS) continue;
        ae_residual rejected = work->residuals[s];
        inflate_pair(p, state_of(p));
        update_pair(p, state_of(p), BIT(s), INF);
        work->residuals[s] = rejected;
        p->channels[s]->tally.streak = 0;
        mark_moved(p);
    }
}

static void recover_attitude(ae_pipeline *p) {
    bool drifts = p->without_gyro || !has_monitor(p->motion) || is_unsettled(p);
    fix found;
    if (!judge_suspicion(p, drifts ? RECOVERY_TIMEOUT_S / 6 : RECOVERY_TIMEOUT_S, drifts, &found))
        return;
    /* Recovery after recovery means that the rate or the bias is past fixing. */
    if (p->recoveries % AFRESH_EVERY == AFRESH_EVERY - 1 ||
        (is_imperfect(p->motion) && p->provisional))
        start_pair(p, state_of(p));
    relocate_pair(p, state_of(p), found.attitude, fix_covariance(&found), false);
    inflate_pair(p, state_of(p));
    EACH_OF(s, attitude_sensors(p->motion)) p->channels[s]->tally.streak = 0;
    mark_moved(p);
    p->watch.disturbed = true;
}

static void judge_samples(ae_pipeline *p) {
    const ae_work *work = p->work;
    bool suspect = p->suspicion.exists;
    EACH_IN_TURN(s, work->interval.observed, p->motion->gyros) {
        real waking = waking_nis(p->model, sensor_of(p->motion, s));
        if (p->channels[s]->tally.calm &&
            (is_gated(p->model) ? work->residuals[s].nis < waking : work->residuals[s].used))
            continue;
        count_residual(p, s, waking);
        suspect |= p->channels[s]->tally.streak > 0;
    }
    if (work->overturned)
        forget_tallies(p); /* what the samples held against the last one is void */
    if (!suspect || !p->model->recovery) return;
    if (!has_monitor(p->motion)) recover_rate(p);
    if (work->interval.observed & ~p->motion->gyros) recover_attitude(p);
}

static void update_filter(ae_pipeline *p) {
    bool observed = p->work->interval.observed;
    matrix last_covariance = p->extra_covariance;
    p->extra_covariance = eye(0);
    if (observed) correct_filter(p);
    if (has_monitor(p->motion)) watch_samples(p);
    if (observed) judge_samples(p);
    else p->extra_covariance = last_covariance;
}
