/* Turns a gyro's samples into a rate at every stamp, with an honest variance.
 *
 * Past the newest sample the rate is held, and the timeline replays those stamps when the next
 * comes. A gyro that is stuck, or silent for long, has failed.
 */

#define FASTEST_RATE R(1e3) /* no gyro reads more */
/* A jump is real if so many samples go smoothly on from it, or twice as many at all. */
#define CONFIRMATIONS 3
#define SPIKE_SIGMAS 8
/* Over a smaller change between samples, a line misses less than their noise. */
#define LIVELY_SIGMAS 8
#define LOST_SAMPLE R(1.9) /* periods */
#define USUAL_GAP R(2.5)
#define CLIPPED_WEIGHT 100 /* as a measurement, a clipped axis must not average out */
#define NEGLIGIBLE_S R(1e-12)

/* The variance of a rate held so long: it may have swung, or kept to twice its slope. */
static real held_variance(ae_variation variation, real seconds) {
    return variation.variance * (1 + 24 * squared(seconds / variation.span));
}

/* The variance of that rate's integral. */
static real drift_of(ae_variation variation, real seconds) {
    return held_variance(variation, seconds / 2) * squared(seconds);
}

static void start_track(ae_gyro_track *track, const ae_model *model, const ae_sensor *gyro) {
    track->drive = (ae_drive){ZERO, ZERO, eye(0), gyro->noise};
    track->silent = true;
    track->failed = track->clipping = false;
    track->silent_seconds = 0;
    track->steps = 0;
    track->variation = (ae_variation){model->rate_variance, INF};
    start_knots(&track->knots, ZERO);
}

static inline bool is_pending(const ae_gyro_track *track) {
    return track->silent && !track->failed;
}
static inline real spike_of(const ae_sensor *gyro) {
    return gyro->spike > 0 ? gyro->spike : 2 * FASTEST_RATE;
}
static inline bool is_lively(real jump_square, matrix noise) {
    return jump_square > squared(LIVELY_SIGMAS) * trace_of(noise) / 3;
}

static inline matrix walk_of(const ae_sensor *gyro, const ae_observation *reading, vector rate,
                             real period) {
    matrix walk = reading && reading->stated ? times(reading->noise, period) : gyro->noise;
    return plus_eye(walk, squared(gyro->scale_noise) * square(rate));
}

static inline void remember_rate(ae_gyro_track *track, ae_ns stamp_ns) {
    int newest = slot(++track->steps, 0);
    track->stamps[newest] = stamp_ns;
    track->rates[newest] = track->drive.end_rate;
}

/* The drive towards `rate`, which came `gap` after the last that was believed. */
static void curve_towards(ae_gyro_track *track, const ae_sensor *gyro, real gap, vector rate,
                          real seconds, real wait, real period, matrix noise) {
    ae_knots following = track->knots;
    ae_drive *drive = &track->drive;
    push_knot(&following, gap, rate);
    curve(drive, &following, seconds, wait, noise, gyro->averaged);
    if (gyro->averaged && gap > LOST_SAMPLE * period) {
        /* No later mean covers its time, in which the rate was about half the change away. */
        real unseen = square(difference(rate, following.rates[1])) / 4;
        drive->angle_covariance =
            plus_eye(drive->angle_covariance, unseen * squared(period) * seconds / gap);
        drive->rate_covariance = plus_eye(drive->rate_covariance, unseen / 3);
    }
}

/* The usual step, from one sound sample to the next. False if this is no such step. */
static bool advance_track(ae_gyro_track *track, const ae_sensor *gyro, real seconds, real period,
                          const ae_observation *reading) {
    if (!reading || track->clipping || reading->clipped) return false;
    real gap = track->silent ? track->silent_seconds + seconds : seconds;
    if (gap > USUAL_GAP * period ||
        (track->silent && (track->failed || track->variation.span == INF)))
        return false;
    vector rate = load(reading->value);
    real jump_square = square(difference(rate, track->knots.rates[0]));
    if (!(jump_square < squared(lesser(spike_of(gyro), FASTEST_RATE / 10)))) return false;
    matrix walk = walk_of(gyro, reading, rate, period), noise = times(walk, 1 / period);
    track->drive = (ae_drive){gyro->averaged ? rate : track->drive.end_rate, rate,
                              times(walk, seconds), noise};
    if (is_lively(jump_square, noise))
        curve_towards(track, gyro, gap, rate, seconds, 0, period, noise);
    add_knot(&track->knots, gap, rate, gap < period / 2, gyro->averaged);
    track->silent = false;
    return true;
}

/* Where the last sample was believed, a silence begins: by how much the rate varied before it. */
static void begin_silence(ae_gyro_track *track) {
    int count = track->steps < AE_RECENT ? (int)track->steps : AE_RECENT, changes = 0;
    vector rate = track->drive.end_rate;
    real variance = 0, span = seconds_of(track->stamps[slot(track->steps, 0)] -
                                         track->stamps[slot(track->steps, count - 1)]);
    for (int age = 1; age < count; age += 10, changes++)
        variance += square(difference(rate, track->rates[slot(track->steps, age)]));
    variance = greater(changes ? variance / R(6 * changes) : 0,
                       trace_of(track->drive.rate_covariance) / 3);
    if (span == 0) span = R(1e9);
    if (changes < 2) /* too few to tell, but a free body's slope is within its rate's square */
        span = lesser(span, 24 * root(variance) / (square(rate) + R(1e-30)));
    track->variation = (ae_variation){variance, span};
    track->failed = false;
    track->silent_seconds = 0;
}

static bool is_too_long(real seconds, const ae_trace *trace, const ae_sensor *gyro) {
    return seconds > USUAL_GAP * trace->period && seconds > timeout_of(trace, gyro->latency);
}

/* The search for the first sample that is no outlier. */
typedef struct {
    vector rate, first, latest[2];
    real wait, first_wait, silent; /* `wait` is infinite until it is found */
    int confirmations;
} lookahead;

/* Offers it a sample that comes so many seconds on. False once no more are wanted. */
static bool offer(lookahead *search, const ae_gyro_track *track, const ae_sensor *gyro,
                  const ae_trace *trace, real until, vector rate) {
    /* A failure is not bridged. */
    if (until != 0 && (track->failed || is_too_long(search->silent + until, trace, gyro)))
        return false;
    if (!(length(rate) < FASTEST_RATE)) return true;
    vector last = track->knots.rates[0];
    real usual = SPIKE_SIGMAS * root(held_variance(track->variation, search->silent + until));
    if (track->failed || track->variation.span == INF ||
        distance(rate, last) < spike_of(gyro) + usual) {
        search->rate = rate;
        search->wait = until;
        return false;
    }
    if (!search->confirmations++) {
        search->first = rate;
        search->first_wait = until;
    }
    real bend = length(add(add_scaled(rate, search->latest[1], -2), search->latest[0]));
    bool smooth = bend < spike_of(gyro) + distance(search->first, last) / 4;
    if (search->confirmations >= CONFIRMATIONS &&
        (smooth || search->confirmations == 2 * CONFIRMATIONS)) {
        search->rate = search->first;
        search->wait = search->first_wait;
        return false;
    }
    search->latest[0] = search->latest[1];
    search->latest[1] = rate;
    return true;
}

static lookahead begin_bridge(ae_gyro_track *track, const ae_trace *trace, real seconds) {
    if (!track->silent) begin_silence(track);
    vector last = track->knots.rates[0];
    bool froze = trace->freeze.stuck && !track->failed; /* it has been no use since then */
    real silent = froze ? missed_by_freeze(trace) * trace->period : track->silent_seconds + seconds;
    return (lookahead){last, last, {last, last}, INF, INF, silent, 0};
}

/* Any step, once the samples that are known have been offered to `next`. */
static void bridge(ae_gyro_track *track, const ae_sensor *gyro, const ae_trace *trace, real seconds,
                   const lookahead *next, const ae_observation *reading) {
    real period = trace->period, silent = next->silent;
    bool found = next->wait < INF, believed = next->wait == 0,
         unknown = track->failed || track->variation.span == INF;
    vector target = found ? next->rate : track->drive.end_rate,
           start = unknown || gyro->averaged ? target : track->drive.end_rate;
    real wait = found ? next->wait : 0, gap = silent + wait + NEGLIGIBLE_S, drift = 0, held = 0;
    vector slope = scaled(difference(target, start), 1 / (seconds + wait + NEGLIGIBLE_S)),
           rate = add_scaled(target, slope, -wait);
    bool usual = gap <= USUAL_GAP * period + NEGLIGIBLE_S;
    if (track->failed) { /* other gyros or the fallback carry the attitude */
        held = found ? 0 : FASTEST_RATE;
    } else if (!found) {
        drift =
            drift_of(track->variation, silent) - drift_of(track->variation, track->silent_seconds);
        held = held_variance(track->variation, silent);
    } else if (!usual || (unknown && !gyro->averaged)) { /* before a first sample, by the prior */
        drift = (drift_of(track->variation, gap) / 4 + square(slope) * squared(squared(gap)) / 36) *
                seconds / gap;
    }
    matrix walk = walk_of(gyro, reading, rate, period), noise = times(walk, 1 / period);
    track->drive =
        (ae_drive){start, rate, plus_eye(times(walk, seconds), drift), plus_eye(noise, held)};
    bool joined = found && usual && !unknown;
    if (joined && is_lively(square(difference(target, track->knots.rates[0])), noise))
        curve_towards(track, gyro, silent + wait, target, seconds, wait, period, noise);
    if (believed && joined)
        add_knot(&track->knots, silent, target, silent < period / 2, gyro->averaged);
    else if (believed) start_knots(&track->knots, target);
    track->failed =
        !found && (track->failed || trace->freeze.stuck || is_too_long(silent, trace, gyro));
    track->silent = !believed;
    track->silent_seconds = believed ? 0 : silent;
    if (track->clipping || (reading && reading->clipped))
        clip(track, excess_of(gyro, reading), seconds, unknown ? 0 : silent);
}

/* For a filter's update. `track` is the gyro's own, if it also drives the filter. */
static void as_measurement(const ae_sensor *gyro, ae_observation *reading, const ae_trace *trace,
                           const ae_gyro_track *track) {
    matrix noise = rate_noise_of(gyro, reading, trace->period);
    if (gyro->averaged && track && !track->silent) { /* it is compared with the rate at the stamp */
        store(reading->value, track->drive.end_rate);
        noise = track->drive.rate_covariance;
    } else if (gyro->averaged && !track) {
        real span = seconds_of(stamp_aged(trace, 0) - stamp_aged(trace, trace->samples > 1));
        reading->span = span > 0 && span <= USUAL_GAP * trace->period ? span : trace->period;
        if (trace->samples < 2 && gyro->period == 0) /* a mean over an unknown time tells little */
            noise = plus_eye(noise, or_zero(square(load(reading->value))) / 9);
    }
    reading->noise = sum(noise, times(excess_of(gyro, reading), CLIPPED_WEIGHT));
}
