/* Raises a sensor's noise while its samples scatter far more than its settings say. */

#define NOISE_EVERY 8           /* samples, between looks at the noise */
#define NOISY_FROM R(2.5 * 2.5) /* times the stated variance */
#define NOISY_UNTIL R(1.7 * 1.7)
#define FEW_SAMPLES 10
#define NOISY_AT_ONCE 16 /* what so few must show */

/* A quick look for a burst, which coarse sensors would be slow to show in their residuals. */
static inline bool is_rough(const ae_trace *trace, const ae_sensor *sensor) {
    if (sensor->kind != AE_GYRO || trace->samples % NOISE_EVERY || trace->samples < AE_RECENT ||
        sensor->scale_noise > 0)
        return false;
    return square(difference(vector_aged(trace, 0), vector_aged(trace, 1))) >
           2 * NOISY_FROM * trace_of(sensor->noise) / trace->period;
}

/* A few samples tell of a burst before a recovery can take it for the truth. */
static void measure_excess(ae_channel *channel, const ae_sensor *sensor, real least, real stated) {
    ae_tally *tally = &channel->tally;
    bool is_gyro = sensor->kind == AE_GYRO,
         urgent = !is_gyro && tally->streak >= CONSISTENT_REJECTIONS;
    if (channel->trace.samples < FEW_SAMPLES || (!urgent && channel->trace.samples % NOISE_EVERY))
        return;
    real variance = white_variance(&channel->trace, sensor, AE_RECENT);
    if (!is_gyro && (urgent || tally->excess > 1)) {
        real lately = white_variance(&channel->trace, sensor, FEW_SAMPLES);
        if (3 * lately > NOISY_AT_ONCE * stated) variance = greater(lately, variance);
    }
    tally->excess = 3 * variance / stated > least ? 3 * variance / stated : 1;
    if (tally->excess > 1) tally->calm = tally->tame = false;
}

/* Motion can pass for noise, so noise is only looked for when something shows trouble. */
static void raise_noise(ae_pipeline *p) {
    bool alarm = false;
    EACH_OF(s, p->motion->sensors) alarm |= disagrees(&p->channels[s]->tally);
    EACH_OF(s, p->work->sampled) {
        const ae_sensor *sensor = sensor_of(p->motion, s);
        ae_channel *channel = p->channels[s];
        ae_observation *seen = &p->work->interval.of[s].seen;
        real least = channel->tally.excess > 1                    ? NOISY_UNTIL
                     : alarm || is_rough(&channel->trace, sensor) ? NOISY_FROM
                                                                  : INF;
        if (least == INF || is_cells(sensor)) continue;
        matrix noise = sensor->kind == AE_GYRO ? rate_noise_of(sensor, seen, channel->trace.period)
                                               : seen->noise;
        measure_excess(channel, sensor, least,
                       trace_of(seen->keeps_length
                                    ? direction_noise(vector_aged(&channel->trace, 0), noise)
                                    : noise));
        if (channel->tally.excess > 1) {
            seen->noise = times(noise, channel->tally.excess);
            seen->stated = true;
        }
    }
}
