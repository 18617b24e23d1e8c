/* Brings the samples of imperfect sensors into the form that the filter takes. */

INLINE void observe(const ae_motion *motion, int s, sample given, const ae_interval *interval,
                    ae_observation *seen) {
    const ae_sensor *sensor = sensor_of(motion, s);
    const real *inputs = inputs_at(interval, sensor);
    seen->keeps_length = seen->has_length = false;
    if (sensor->kind == AE_VECTOR) observe_vector(motion, s, given, inputs, seen);
    else if (sensor->kind == AE_GYRO) observe_rate(sensor, given, seen);
    else if (is_cells(sensor)) observe_cells(sensor, motion->orbit, given, seen);
    else observe_attitude(sensor, motion->orbit, given, seen);
    if (!sensor->coupling_count) return;
    if (sensor->kind == AE_GYRO)
        store(seen->value, difference(load(seen->value), known_offset(sensor, inputs)));
    EACH(c, sensor->coupling_count)
        if (!is_finite(inputs[sensor->couplings[c].input])) blank(sensor, seen);
}

static void keep_last_vector(ae_last_vector *last, const ae_observation *seen) {
    bool valid = is_valid(load(seen->value)) && is_valid(seen->reference);
    if (last->exists && !valid) return;
    real moved =
        last->exists ? positive_part(distance(unit(seen->reference), unit(last->reference))) : 0;
    *last = as_last_vector(seen);
    last->moved = moved;
}

/* A rate that shifts the attitude by so long gains by being smoothed over as long. */
static real smoothing_seconds(const ae_motion *motion) {
    real variance = 0;
    EACH_OF(s, motion->sensors) {
        int row = motion->layouts[s].row[AE_TIME_OFFSET];
        if (row) variance = greater(variance, motion->variance[row]);
    }
    return root(variance) / 2;
}

static void keep_trend(ae_pipeline *p, int s) {
    ae_interval *interval = &p->work->interval;
    const ae_motion *motion = p->motion;
    const ae_sensor *gyro = sensor_of(motion, s);
    const ae_trace *trace = &p->channels[s]->trace;
    ae_trend_track *track = &p->channels[s]->gyro->trend;
    ae_report *of = interval->of + s;
    bool sampled = p->work->sampled & BIT(s);
    /* What a temperature adds is no motion, and must not move the trend. */
    vector offset = p->steps ? coupled_offset(gyro, motion->layouts + s, STATES(p->belief),
                                              inputs_at(interval, gyro))
                             : ZERO;
    offset = offset_in_body(gyro, nan_to_zero(offset));
    if (is_gyro_driven(motion) || sampled) {
        vector value = is_gyro_driven(motion) ? of->drive.end_rate : load(of->seen.value), sigma;
        value = is_gyro_driven(motion) || length(value) < FASTEST_RATE ? difference(value, offset)
                                                                       : all(UNKNOWN);
        EACH(i, 3) sigma.e[i] = root(gyro->noise.e[i][i] / trace->period);
        if (!track->exists || trace->samples < 2) start_trend(track, value, interval->end_ns);
        else if (sampled)
            follow_trend(track, value, sigma, interval->end_ns, trace->period,
                         smoothing_seconds(motion));
        else trend_between_samples(track, value, sigma, interval->end_ns);
    }
    const ae_trend *trend = &track->trend;
    of->has_trend = track->exists;
    if (track->exists)
        of->trend = (ae_trend){add(trend->held, offset), add(trend->held_before, offset),
                               add(trend->smoothed, offset), trend->slope};
}

/* With what the filter needs to estimate the errors. */
static void complete_interval(ae_pipeline *p) {
    EACH_OF(s, p->motion->sensors) {
        ae_report *of = p->work->interval.of + s;
        ae_last_vector *last = &p->channels[s]->last;
        of->has_trend = of->last.exists = false;
        if (!is_imperfect(p->motion) || is_strapdown(p->motion)) continue;
        if (p->motion->gyros & BIT(s)) keep_trend(p, s);
        if (sensor_of(p->motion, s)->kind != AE_VECTOR) continue;
        last->moved = 0;
        if (p->work->sampled & BIT(s)) keep_last_vector(last, &of->seen);
        of->last = *last;
    }
}

/* The covariance that unknown errors give a reading, block by block. */
static matrix noise_from(const ae_motion *motion, const ae_layout *at, const real *belief,
                         const rows *h) {
    matrix noise = eye(0);
    EACH(kind, AE_TIME_OFFSET)
        EACH(i, at->size[kind])
            EACH(j, at->size[kind]) {
                int first = at->row[kind] + i, second = at->row[kind] + j;
                noise = sum(noise, outer(scaled(column_at(h, first),
                                                error_covariance(motion, belief, first, second)),
                                         column_at(h, second)));
            }
    return symmetric(noise);
}

static void simplify_cells(const ae_motion *motion, int s, const real *belief, ae_ns stamp_ns,
                           ae_observation *seen) {
    const ae_sensor *sensor = sensor_of(motion, s);
    const short *row = motion->layouts[s].row;
    const ae_place *place = place_at(motion->orbit, stamp_ns);
    cell_view views[AE_WIDTH];
    lit_cell cells[AE_WIDTH];
    vector earthlight = ZERO;
    real variance = 0;
    disc earth = disc_seen_from(place, IDENTITY);
    EACH(k, PATCHES) earthlight = add(earthlight, next_patch(&earth).light);
    EACH(i, 3) variance += error_covariance(motion, belief, i, i);
    view_cells(sensor, motion->layouts + s, seen, place, attitude_of(belief), STATES(belief),
               views);
    real brightest = sensor->mean_albedo * length(earthlight);
    EACH(c, sensor->width) {
        real current = views[c].measured / views[c].gain,
             of_earth = dot(views[c].normal, views[c].earthlight);
        real clouds = of_earth / 2 + brightest / 20,
             levers[3] = {1 / sensor->cells[c].full_sun, current, 1};
        if (variance > COARSE_VARIANCE || !is_finite(of_earth)) {
            of_earth = brightest / 4;
            clouds = brightest / 2;
        }
        cells[c] = (lit_cell){views[c].normal, current - of_earth,
                              sensor->cells[c].variance + squared(clouds)};
        EACH(kind, 3)
            if (row[kind]) {
                int i = row[kind] + (kind == AE_MISALIGNMENT ? 2 * c : c);
                cells[c].variance += squared(levers[kind]) * error_covariance(motion, belief, i, i);
            }
    }
    seen->reference = place->sun;
    fit_sun(cells, sensor->width, sensor->lowest_cosine, seen);
}

/* As of an ideal sensor: less the errors in `belief`, and with their variance as noise. */
static ae_observation simplified(const ae_motion *motion, int s, const real *belief,
                                 const ae_interval *interval) {
    const ae_sensor *sensor = sensor_of(motion, s);
    const ae_layout *at = motion->layouts + s;
    const real *x = STATES(belief), *inputs = inputs_at(interval, sensor);
    ae_observation seen = interval->of[s].seen;
    rows h;
    if (!AE_HAS_ERRORS || !at->imperfect) return seen;
    if (is_cells(sensor)) {
        simplify_cells(motion, s, belief, interval->end_ns, &seen);
    } else if (sensor->kind == AE_ATTITUDE) {
        if (at->row[AE_MISALIGNMENT])
            set_columns(&h, at->row[AE_MISALIGNMENT], sensor->mounting_matrix);
        seen.noise = sum(seen.noise, noise_from(motion, at, belief, &h));
        store_quaternion(seen.value, plus(load_quaternion(seen.value),
                                          scaled(misalignment_in_body(sensor, at, x), -1)));
    } else {
        vector truth = transform(invert(distortion_of(sensor, at, x)),
                                 difference(load(seen.value), offset_of(sensor, at, x, inputs)));
        /* A large bias must not lengthen the vector, and so make it count for more. */
        if (seen.has_length) truth = scaled(truth, length(seen.reference) / length(truth));
        three_axis_jacobian(sensor, at, truth, inputs, inputs, &h);
        as_direction(&seen, truth, sum(seen.noise, noise_from(motion, at, belief, &h)));
    }
    int row = at->row[AE_TIME_OFFSET];
    if (row) {
        real offset_square = squared(x[row]) + error_covariance(motion, belief, row, row);
        seen.noise =
            plus_eye(seen.noise, offset_square * or_zero(square(rate_of(motion, x, interval))));
    }
    return seen;
}
