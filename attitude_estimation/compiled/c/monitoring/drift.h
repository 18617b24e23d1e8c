/* Models a gyro's bias that moves: by a step in the reading, or along its recent corrections.
 *
 * The body's rate seldom leaps, and seldom changes so as to hide a change of the bias. So the
 * reading itself speaks for or against each hypothesis, which has only its `slope` to itself.
 */

#define COURSE_S 5 /* for which a moving bias keeps its course */
#define LEAP 5     /* times the usual square of a reading's change */
#define DRIFT_GAIN 3

static inline void take_readings(const ae_motion *motion, const ae_interval *interval,
                                 ae_readings *out) {
    int g = 0;
    out->seconds = interval->seconds;
    EACH_OF(s, motion->gyros) {
        out->rates[g] = interval->of[s].drive.end_rate;
        out->noises[g++] = 2 * trace_of(rate_covariance_of(interval, s));
    }
}

typedef struct {
    vector change; /* of the reading, if it leapt */
    real ratio;    /* how many times that is past the usual */
} leap;

static leap follow_drift(ae_drift *drift, vector rate, real noise, vector before, real kept) {
    vector change = difference(rate, before), moved = difference(rate, drift->mean);
    real size = square(change), usual = drift->usual >= 0 ? drift->usual : size;
    usual = usual > noise ? usual : noise;
    *drift = (ae_drift){add_scaled(rate, moved, -kept),
                        greater(drift->reach * root(kept), square(moved)), (3 * usual + size) / 4};
    return size > LEAP * usual ? (leap){change, size / (LEAP * usual)} : (leap){ZERO, 0};
}

static inline real travel_of(vector slope) { return square(slope) * squared(COURSE_S); }

/* The variance that a second adds to the bias. */
static real drift_walk(const ae_drift *drift, vector slope, const ae_sensor *gyro) {
    return DRIFT_GAIN * lesser(travel_of(slope), drift->reach) / COURSE_S +
           trace_of(gyro->noise) / 3 / squared(2 * COURSE_S);
}

/* The variance of a step in the bias that has built up this square of an offset. */
static real drift_onset(const ae_drift *drift, real offset, const ae_sensor *gyro) {
    return lesser(4 * offset / squared(COURSE_S), drift->reach) + 4 * trace_of(gyro->noise) / 3;
}

/* By how many times the bias has moved further than the reading has, in squares. */
static real unseen_drift(const ae_drift *drift, vector slope) {
    return greater(travel_of(slope) / (drift->reach + R(1e-30)) - 1, 0);
}
