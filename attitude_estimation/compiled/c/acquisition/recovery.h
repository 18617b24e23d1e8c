/* Decides whether repeated rejections mean a lost filter or a faulty sensor.
 *
 * From a first rejection on, the samples are gathered as evidence of an offset from the filter's
 * attitude. If they agree with each other on a whole attitude, and no sensor supports the filter,
 * it moves there at the third. One vector, or a split vote, must agree for much longer.
 */

/* In a row, where each frame agrees with itself but not with the last. */
#define DRIFTING_REJECTIONS 8
#define CREDIT 3 /* seconds of timeout for each in which a sensor agreed */

typedef struct {
    unsigned active, against;
    bool rejected; /* at this stamp */
    int32_t longest;
    int freedoms, freedoms_against;
    real credit_s, lasted_s;
} vote;

static vote take_vote(const ae_pipeline *p) {
    vote out = {0, 0, false, 0, 0, 0, 0, 0};
    EACH_OF(s, attitude_sensors(p->motion)) {
        const ae_channel *channel = p->channels[s];
        const ae_tally *tally = &channel->tally;
        if (!is_heard(channel, p->stamp_ns)) continue;
        out.active |= BIT(s);
        out.freedoms += axes_seen(sensor_of(p->motion, s));
        if (!tally->streak) continue;
        out.against |= BIT(s);
        out.freedoms_against += axes_seen(sensor_of(p->motion, s));
        out.rejected |= heard_ns(&channel->trace, tally->missed) == p->stamp_ns;
        out.longest = tally->streak > out.longest ? tally->streak : out.longest;
        int64_t used =
            tally->unproven ? 0 : channel->trace.samples - tally->rejected - tally->invalid;
        out.credit_s = greater(out.credit_s, CREDIT * (real)used * channel->trace.period);
        out.lasted_s = greater(out.lasted_s, R(tally->streak) * channel->trace.period);
    }
    return out;
}

static bool agrees(const ae_evidence *evidence, real misfit, real nis_limit) {
    return misfit < nis_limit + 2 * (real)evidence->freedoms;
}

/* Adds this stamp's samples to the suspicion, or starts it again from them. */
static void gather(ae_pipeline *p, const vote *count) {
    const ae_motion *motion = active_motion(p);
    const real *belief = active_belief(p, state_of(p));
    ae_suspicion *suspicion = &p->suspicion;
    ae_evidence frame = NO_EVIDENCE;
    bool majority = is_several(count->against) && 2 * count->freedoms_against > count->freedoms;
    real largest = 0;
    EACH_OF(s, p->work->interval.observed & ~p->motion->gyros) {
        ae_observation seen = simplified(motion, s, belief, &p->work->interval);
        largest = greater(largest, or_zero(square(plain_residual(sensor_of(motion, s), &seen,
                                                                 attitude_of(belief)))));
        /* The filter carries the evidence from stamp to stamp, so its own variance adds to the
         * noise. */
        if (!majority || p->channels[s]->tally.streak)
            join(&frame,
                 evidence_of(sensor_of(motion, s), &seen, attitude_variance(motion, belief) / 3),
                 1);
    }
    frame = turned(frame, inverse(attitude_of(belief)));
    if (count->rejected || !suspicion->exists) suspicion->square = count->rejected ? largest : 0;
    if (suspicion->exists && suspicion->rejections) {
        join(&suspicion->evidence, frame, 1);
        suspicion->rejections = counted(suspicion->rejections, count->rejected);
        if (agrees(&suspicion->evidence, solve(&suspicion->evidence).misfit,
                   nis_limit_of(p->model)))
            return;
    }
    *suspicion = (ae_suspicion){true, count->rejected, p->stamp_ns, suspicion->square, frame};
}

/* Whether the filter is lost, and if so where it should be. It `drifts` where nothing else would
 * notice that its rate is wrong. */
static bool judge_suspicion(ae_pipeline *p, real timeout_s, bool drifts, fix *found) {
    ae_suspicion *suspicion = &p->suspicion;
    vote count = take_vote(p);
    if (count.against) gather(p, &count);
    else suspicion->exists = false;
    if (count.longest < 2) return false;

    quaternion attitude = attitude_of(active_belief(p, state_of(p)));
    ae_evidence evidence = turned(suspicion->evidence, attitude);
    real nis_limit = nis_limit_of(p->model);
    fix own = solve(&evidence);
    if (!agrees(&evidence, own.misfit, nis_limit)) return false;
    bool whole = count.freedoms_against >= 3 && own.variances.e[0] < COARSE_VARIANCE,
         unanimous = true;
    EACH_OF(s, count.active & ~count.against) { /* two sensors need not wait for a slow one */
        const ae_channel *channel = p->channels[s];
        unanimous &= is_several(count.against) &&
                     heard_ns(&channel->trace, channel->tally.missed) < suspicion->since_ns;
    }
    bool thrice =
        suspicion->rejections >= CONSISTENT_REJECTIONS && count.longest >= CONSISTENT_REJECTIONS;
    /* A filter that has seldom agreed with a sensor gives way to it sooner. */
    timeout_s = lesser(timeout_s, count.credit_s);
    bool closely = own.misfit < nis_limit + R(1.2) * (real)evidence.freedoms;
    bool waited = closely && seconds_of(p->stamp_ns - suspicion->since_ns) >= timeout_s;
    bool proven = (unanimous && whole) || waited || (drifts && count.lasted_s >= timeout_s);
    if (!proven || !(thrice || count.longest >= DRIFTING_REJECTIONS)) {
        p->extra_covariance = plus_eye(p->extra_covariance, suspicion->square);
        return false;
    }
    /* The filter's drift meanwhile does not average out, so many samples say no more than a few.
     * What they leave open stays as the filter has it. */
    ae_evidence weighed = NO_EVIDENCE;
    join(&weighed, evidence,
         suspicion->rejections > CONSISTENT_REJECTIONS
             ? CONSISTENT_REJECTIONS / (double)suspicion->rejections
             : 1);
    join(&weighed, attitude_evidence(attitude, eye(4 * suspicion->square + LEAST_VARIANCE)), 1);
    *found = solve(&weighed);
    suspicion->rejections = 0;
    return true;
}
