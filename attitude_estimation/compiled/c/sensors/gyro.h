/* A three-axis rate gyro. Its observation keeps the bias, which is the filter's to remove. */

#define PAST_RANGE R(1.5) /* real gyros read up to a fifth more than their data sheets say */

static inline vector first_bias(const ae_sensor *gyro) {
    return gyro->is_aligned ? gyro->known_bias : transform(gyro->mounting_matrix, gyro->known_bias);
}

INLINE void observe_rate(const ae_sensor *gyro, sample given, ae_observation *seen) {
    vector rate = offset_in_body(gyro, difference(load(given.value), gyro->known_bias));
    bool disowned, impossible = false;
    if (has_range(gyro))
        EACH(i, 3) impossible |= absolute(given.value[i]) > PAST_RANGE * gyro->range.e[i];
    seen->clipped = is_past_range(gyro, given.value, AT_RANGE);
    /* Nothing tells how far past the range the rate is, so the range itself is its sigma. */
    if (seen->clipped)
        EACH(i, 3) {
            bool clipped = absolute(given.value[i]) >= AT_RANGE * gyro->range.e[i];
            seen->excess_sigma.e[i] =
                clipped && !impossible && is_valid(rate) ? gyro->range.e[i] : 0;
        }
    seen->stated = stated_covariance(gyro, given, 0, &seen->noise, &disowned);
    seen->span = 0;
    store(seen->value, impossible || disowned ? all(UNKNOWN) : add(rate, first_bias(gyro)));
}

/* The covariance of the rate past the range. */
static matrix excess_of(const ae_sensor *gyro, const ae_observation *seen) {
    if (!seen || !seen->clipped) return eye(0);
    matrix sigma = diagonal_matrix(seen->excess_sigma);
    return project(gyro->offset_to_body, multiply(sigma, sigma));
}

static matrix rate_noise_of(const ae_sensor *gyro, const ae_observation *seen, real period) {
    return seen->stated ? seen->noise : times(gyro->noise, 1 / period);
}

static inline vector less_offset(const ae_sensor *gyro, const ae_layout *at, vector reading,
                                 const real *x, const real *inputs) {
    return difference(difference(reading, first_bias(gyro)), offset_of(gyro, at, x, inputs));
}

static inline vector true_rate_of(const ae_sensor *gyro, const ae_layout *at, vector reading,
                                  const real *x, const real *inputs) {
    vector rate = less_offset(gyro, at, reading, x, inputs);
    return is_distorted(at) ? transform(invert(distortion_of(gyro, at, x)), rate) : rate;
}
