/* Learns from the estimate which sensors are stuck or blind, and says which are silent. */

#define RECOVERIES_OF_A_STUCK_GYRO 3
#define YOUNG 12 /* fresh samples */
/* With a vector's silence, and between looks for the Sun. */
#define SILENCE_TIMEOUT_NS (10 * SECOND_NS)
#define TWILIGHT_M R(100e3) /* from the shadow: the air, and the error of the orbit */

static inline bool is_modelled(const ae_sensor *sensor, int reference) {
    return AE_HAS_ORBIT && sensor->reference == reference;
}

static inline bool is_time_to_look(const ae_interval *interval) {
    return floor_divided(interval->start_ns, SILENCE_TIMEOUT_NS) !=
           floor_divided(interval->end_ns, SILENCE_TIMEOUT_NS);
}

/* The seconds since its last reading, if only one that was dropped. */
static real unheard_s(const ae_pipeline *p, int s) {
    const ae_trace *trace = &p->channels[s]->trace;
    real missed = trace->dropped ? 0 : R(p->channels[s]->tally.missed);
    return seconds_of(p->stamp_ns - (trace->samples ? stamp_aged(trace, 0) : p->first_ns)) +
           missed * (trace->period / stride_of(&trace->freeze));
}

static real silence_timeout(const ae_pipeline *p, int s) {
    return greater(timeout_of(&p->channels[s]->trace, sensor_of(p->motion, s)->latency),
                   seconds_of(SILENCE_TIMEOUT_NS));
}

static bool is_overdue(const ae_pipeline *p, int s) {
    real seconds = unheard_s(p, s);
    return seconds > seconds_of(SILENCE_TIMEOUT_NS) && seconds > silence_timeout(p, s);
}

static bool has_suspect_repeats(const ae_trace *trace, bool is_gyro) {
    bool frozen = is_gyro && trace->freeze.whole;
    if (!is_gyro)
        EACH(a, trace->width) frozen |= is_suspect(trace->axes + a);
    return frozen || trace->freeze.stuck || is_held(&trace->freeze);
}

/* Whether this stamp can do without `confirm` and the warnings. */
static inline bool is_calm(const ae_pipeline *p) {
    unsigned sampled = p->work->sampled;
    EACH_OF(s, p->motion->sensors) {
        const ae_sensor *sensor = sensor_of(p->motion, s);
        const ae_trace *trace = &p->channels[s]->trace;
        if ((trace->dropped && sampled & BIT(s)) || has_outliers(trace)) return false;
        if (!trace->freeze.idle && has_suspect_repeats(trace, sensor->kind == AE_GYRO))
            return false;
        if (is_modelled(sensor, AE_FIELD) && is_overdue(p, s)) return false;
        if (is_modelled(sensor, AE_SUN) &&
            (p->channels[s]->sight.misses || is_time_to_look(&p->work->interval)))
            return false;
    }
    return !(updating_sensors(p->motion) & p->motion->gyros & ~sampled);
}

static void look_for_sun(ae_pipeline *p, int s) {
    ae_channel *channel = p->channels[s];
    const ae_estimate *estimate = &p->work->estimate;
    real unheard = unheard_s(p, s);
    if (!(unheard > 0)) channel->sight.misses = 0;
    if (!p->work->has_estimate || !is_time_to_look(&p->work->interval)) return;
    real timeout = silence_timeout(p, s);
    bool lit =
        place_at(p->motion->orbit, p->stamp_ns - ns_of(timeout))->shadow_clearance > TWILIGHT_M;
    const ae_place *place = place_at(p->motion->orbit, p->stamp_ns);
    lit &= place->shadow_clearance > TWILIGHT_M;
    bool seen = channel->trace.samples && !channel->tally.missed &&
                unheard < channel->trace.period && unheard * length(estimate->rate) < RESOLUTION;
    matrix to_sensor = transposed(sensor_of(p->motion, s)->mounting_matrix);
    look(&channel->sight, transform(to_sensor, to_body(estimate->attitude, place->sun)),
         project(to_sensor, estimated_block(estimate, 0, 0)), lit && seen,
         lit && unheard > timeout);
}

/* Until a hold was known its repeats were used, and the filter has little else to go by. */
static void forget_held_samples(ae_pipeline *p) {
    matrix wider = plus_eye(attitude_covariance(p->motion, p->belief), COARSE_VARIANCE / 6);
    relocate(p->motion, p->belief, attitude_of(p->belief), wider, false);
    inflate_covariance(p->motion, p->belief);
    forget_tallies(p);
    p->watch.disturbed = true;
}

/* A sensor without noise is stuck only if the others say so. */
static void confirm(ae_pipeline *p) {
    bool recovered = p->work->moved || diagnosis_of(&p->watch) & BIAS_MOVES;
    EACH_OF(s, p->motion->sensors)
        if (is_modelled(sensor_of(p->motion, s), AE_SUN)) look_for_sun(p, s);
    EACH_OF(s, p->motion->sensors) {
        ae_trace *trace = &p->channels[s]->trace;
        ae_freeze *freeze = &trace->freeze;
        bool is_gyro = p->motion->gyros & BIT(s);
        if (freeze->idle) continue;
        if (is_gyro) freeze->recoveries = counted(freeze->recoveries, recovered && freeze->whole);
        EACH(a, trace->width) {
            ae_axis *axis = trace->axes + a;
            bool wrong = is_gyro ? freeze->recoveries >= RECOVERIES_OF_A_STUCK_GYRO
                                 : is_suspect(axis) && p->channels[s]->tally.streak >= 2;
            axis->confirmed |= wrong && axis->repeats;
            freeze->stuck |= axis->confirmed;
        }
        bool misled = is_held(freeze) && !p->work->was[s].held &&
                      (real)trace->samples < YOUNG * freeze->hold_stride;
        if (!is_gyro && misled && !p->without_gyro) forget_held_samples(p);
    }
}

static bool is_gyro_silent(const ae_pipeline *p, int s) {
    const ae_channel *channel = p->channels[s];
    if (is_gyro_driven(p->motion))
        return channel->gyro->track.silent && channel->gyro->track.failed;
    ae_ns last_ns = heard_ns(&channel->trace, channel->tally.missed);
    real seconds = seconds_of(p->stamp_ns - (last_ns > p->first_ns ? last_ns : p->first_ns));
    return seconds > LEAST_TIMEOUT_S &&
           seconds > timeout_of(&channel->trace, sensor_of(p->motion, s)->latency);
}

static unsigned screen_warnings(const ae_pipeline *p, int s) {
    const ae_sensor *sensor = sensor_of(p->motion, s);
    const ae_trace *trace = &p->channels[s]->trace;
    bool silent = sensor->kind == AE_GYRO ? is_gyro_silent(p, s)
                  : is_modelled(sensor, AE_FIELD)
                      ? is_overdue(p, s)
                      : p->channels[s]->sight.misses >= BLIND_AFTER_MISSES;
    bool stuck =
        trace->freeze.stuck || (sensor->kind == AE_GYRO && silent && trace->freeze.dropped);
    return (stuck ? AE_STUCK : silent ? AE_SILENT : 0u) | (has_outliers(trace) ? AE_DISAGREES : 0u);
}
