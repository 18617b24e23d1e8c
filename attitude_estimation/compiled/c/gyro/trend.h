/* Follows a gyro's reading without its noise, which a Jacobian would take for motion.
 *
 * The Jacobians get a reading that is foreseen from earlier samples alone, and that stands still
 * inside the band of the noise. The fits are parabolas through the samples so far, which fade.
 */

#define BAND_SIGMAS 8
#define OFF_SIGMAS 12
#define TREND_MEMORY 4 /* periods */

static ae_parabola fit_at(const ae_parabola *fit, ae_ns stamp_ns) {
    real span = seconds_of(stamp_ns - fit->stamp_ns);
    vector value = add_scaled(fit->value, add_scaled(fit->slope, fit->bend, span / 2), span);
    return (ae_parabola){stamp_ns, value, add_scaled(fit->slope, fit->bend, span), fit->bend};
}

/* In motion too lively for the fit, the noise hardly matters. */
static vector unless_off(vector fitted, vector reading, vector sigma) {
    EACH(i, 3)
        if (absolute(reading.e[i] - fitted.e[i]) > OFF_SIGMAS * sigma.e[i])
            fitted.e[i] = reading.e[i];
    return fitted;
}

static void start_trend(ae_trend_track *track, vector reading, ae_ns stamp_ns) {
    reading = nan_to_zero(reading);
    track->exists = true;
    track->trend = (ae_trend){reading, reading, reading, ZERO};
    EACH(k, 3) track->fits[k] = (ae_parabola){stamp_ns, reading, ZERO, ZERO};
}

static void trend_between_samples(ae_trend_track *track, vector reading, vector sigma,
                                  ae_ns stamp_ns) {
    ae_parabola now = fit_at(track->fits + 2, stamp_ns);
    track->trend = (ae_trend){track->trend.held, track->trend.held,
                              unless_off(now.value, reading, sigma), now.slope};
}

/* `sigma` is the noise of `reading`, which is NaN if there is none. */
static void follow_trend(ae_trend_track *track, vector reading, vector sigma, ae_ns stamp_ns,
                         real period, real least_memory_s) {
    real step = greater(seconds_of(stamp_ns - track->fits[2].stamp_ns), period);
    vector held = track->trend.held, moved = held,
           foreseen = unless_off(fit_at(track->fits, stamp_ns).value, reading, sigma);
    EACH(i, 3)
        if (reading.e[i] == reading.e[i]) {
            moved.e[i] = clamped(held.e[i], foreseen.e[i] - BAND_SIGMAS * sigma.e[i],
                                 foreseen.e[i] + BAND_SIGMAS * sigma.e[i]);
        }
    /* The gains of a critically damped tracker. */
    real kept = MATH(exp)(-step / greater(TREND_MEMORY * period, least_memory_s));
    ae_parabola fit = fit_at(track->fits + 2, stamp_ns);
    vector miss = nan_to_zero(difference(reading, fit.value));
    fit.value = add_scaled(fit.value, miss, 1 - squared(kept) * kept);
    fit.slope = add_scaled(fit.slope, miss, R(1.5) * squared(1 - kept) * (1 + kept) / step);
    fit.bend = add_scaled(fit.bend, miss, squared(1 - kept) * (1 - kept) / squared(step));
    track->trend = (ae_trend){moved, held, unless_off(fit.value, reading, sigma), fit.slope};
    track->fits[0] = track->fits[1];
    track->fits[1] = track->fits[2];
    track->fits[2] = fit;
}
