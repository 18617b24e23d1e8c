/* The warnings that an estimate carries. */

/* A test names a sensor only once no other hypothesis comes near. */
static void warn(ae_pipeline *p) {
    const ae_watch *watch = &p->watch;
    const ae_interval *interval = &p->work->interval;
    ae_estimate *out = &p->work->estimate;
    unsigned faults = diagnosis_of(watch);
    bool clear = !watch->testing || !is_contested(watch, 2 * LEAD);
    int fastest = -1;
    if (watch->testing && (is_contested(watch, -LEAD) || (faults && !clear)))
        out->warnings |= AE_UNDECIDED;
    out->warnings |=
        (p->without_gyro || (is_strapdown(p->motion) && have_all_failed(p)) ? AE_WITHOUT_GYRO
                                                                            : 0u) |
        (p->work->moved ? AE_RECOVERED : 0u);
    EACH_OF(s, p->motion->sensors) {
        const ae_sensor *sensor = sensor_of(p->motion, s);
        const ae_channel *channel = p->channels[s];
        unsigned found = screen_warnings(p, s);
        bool misfits = faults & BIT(s) || (disagrees(&channel->tally) && !(faults & BIAS_MOVES));
        if (is_gated(p->model) && misfits && clear && channel->tally.missed < AE_RECENT)
            found |= AE_DISAGREES;
        if (channel->tally.excess > 1) found |= AE_NOISY;
        if (is_on_ground(sensor) && s == p->motion->compass && p->ground->disturbed)
            found |= AE_DISTURBED;
        EACH(c, sensor->coupling_count) {
            if (interval->seconds != 0 &&
                !is_finite(interval->end_inputs[sensor->couplings[c].input]))
                found |= (unsigned)AE_AWAITS_INPUT << c;
        }
        if (sensor->kind == AE_GYRO) {
            const ae_observation *seen = p->work->sampled & BIT(s) ? &interval->of[s].seen : NULL;
            if (is_gyro_driven(p->motion) ? channel->gyro->track.clipping
                                          : trace_of(excess_of(sensor, seen)) > 0)
                found |= AE_SATURATED;
            if (faults & BIAS_MOVES &&
                (fastest < 0 || square(slopes_of(p, 0)[s]) > square(slopes_of(p, 0)[fastest])))
                fastest = s;
        }
        out->sensor_warnings[s] = found;
    }
    if (fastest >= 0 && clear) out->sensor_warnings[fastest] |= AE_BIAS_MOVES;
}
