/* A sensor's last raw samples, and what they tell by themselves: its period, noise and life. */

#define FIRST_PERIOD_S R(0.01) /* until a second sample tells */
#define FIRST_TIMEOUT_S 5
#define LEAST_TIMEOUT_S R(0.5)
#define LEAST_PAIRS 18
#define QUARTILE_OF_BENDS (R(0.3186) * root(6)) /* of unit white noise's second differences */
#define LONG_AGO_NS (-(INT64_C(1) << 62))

static inline size_t trace_bytes(int width) {
    return offsetof(ae_trace, axes) + (size_t)width * sizeof(ae_axis);
}

static void start_trace(ae_trace *trace, const ae_sensor *sensor) {
    trace->width = sensor->width;
    trace->samples = 0;
    trace->dropped = false;
    trace->outliers[0] = trace->outliers[1] = -AE_RECENT;
    trace->period = sensor->period > 0 ? sensor->period : FIRST_PERIOD_S;
    trace->usual_length = trace->votes = 0;
    trace->freeze = (ae_freeze){0, 0, 0, 0, 1, false, false, true};
    EACH(a, sensor->width)
        trace->axes[a] = (ae_axis){{0}, UNKNOWN, 0, UNKNOWN, 0, false, false, false};
}

/* Whether its length has left the usual one twice of late. Once may be a real change. */
static inline bool has_outliers(const ae_trace *trace) {
    return trace->samples - trace->outliers[0] < AE_RECENT;
}

static inline void screen_sample(ae_trace *trace, const ae_sensor *sensor, const real *raw) {
    real blanks[AE_WIDTH];
    bool is_gyro = sensor->kind == AE_GYRO, by_axis = sticks_by_axis(sensor), repeated = false;
    bool dropped = trace->samples < AE_RECENT && is_railed(sensor, raw);
    /* Zeros are a driver's "no reading", and a gyro's range explains a repeat. */
    bool is_reading = !dropped && (is_gyro ? !is_past_range(sensor, raw, AT_RANGE)
                                           : sum_of_squares(raw, trace->width) != 0);
    if (!is_reading) fill(blanks, trace->width, UNKNOWN);
    const real *value = is_reading ? raw : blanks;
    if (!repeats_nothing(trace, value, by_axis)) {
        real stride = stride_of(&trace->freeze);
        follow_repeats(trace, value, by_axis, is_gyro);
        trace->period *= stride_of(&trace->freeze) / stride;
        dropped |= trace->freeze.dropped;
        repeated = trace->freeze.whole > 0;
    }
    if (length_ratio(sensor) > 0 && !dropped) {
        real size = sensor->kind == AE_VECTOR ? distance(load(value), sensor->known_bias)
                                              : root(sum_of_squares(value, 4));
        dropped = vote_on_length(trace, sensor, size, repeated);
        if (dropped && !trace->dropped) {
            trace->outliers[0] = trace->outliers[1];
            trace->outliers[1] = trace->samples;
        }
    }
    trace->dropped = dropped;
}

/* The median, which is blind to gaps. */
static void learn_period(ae_trace *trace, ae_ns stamp_ns) {
    real stride = stride_of(&trace->freeze), intervals[9];
    int count = trace->samples < 9 ? (int)trace->samples : 9;
    if (stride * (real)(stamp_ns - stamp_aged(trace, 0)) / R(1e9) == trace->period) return;
    EACH(age, count)
        intervals[age] =
            (real)((age ? stamp_aged(trace, age - 1) : stamp_ns) - stamp_aged(trace, age));
    sort(intervals, count);
    trace->period = stride * intervals[(count - 1) / 2] / R(1e9);
}

static void trace_sample(ae_trace *trace, const ae_sensor *sensor, ae_ns stamp_ns,
                         const real *value, bool gated) {
    if (gated) screen_sample(trace, sensor, value);
    if (trace->samples && (trace->samples < 8 || !(trace->samples & 7)))
        learn_period(trace, stamp_ns);
    int newest = slot(++trace->samples, 0);
    trace->stamps[newest] = stamp_ns;
    EACH(a, trace->width) trace->axes[a].recent[newest] = value[a];
}

static inline vector vector_aged(const ae_trace *trace, int age) {
    return vector_of(value_aged(trace, 0, age), value_aged(trace, 1, age),
                     value_aged(trace, 2, age));
}

/* The longest silence, in seconds, that is only a gap. */
static real timeout_of(const ae_trace *trace, real latency) {
    real usual = greater(TIMEOUT_PERIODS * trace->period, LEAST_TIMEOUT_S);
    if (trace->samples < 2) return latency + greater(usual, FIRST_TIMEOUT_S);
    ae_ns longest = 0, second = 0; /* uneven stamps earn more, but one outage does not */
    EACH(age, recent_count(trace) - 1) {
        ae_ns interval = stamp_aged(trace, age) - stamp_aged(trace, age + 1);
        if (interval > longest) {
            second = longest;
            longest = interval;
        } else if (interval > second) second = interval;
    }
    return latency + greater(usual, seconds_of(3 * (second ? second : longest)));
}

/* The stamp of the last valid sample, if so many have followed it. */
static inline ae_ns heard_ns(const ae_trace *trace, int32_t missed) {
    return missed < recent_count(trace) ? stamp_aged(trace, (int)missed) : LONG_AGO_NS;
}

/* Of each axis of the last samples, in rad^2 or (rad/s)^2. Zero where motion hides it. */
static real white_variance(const ae_trace *trace, const ae_sensor *sensor, int most) {
    int count = recent_count(trace) < most ? recent_count(trace) : most,
        width = sensor->kind == AE_ATTITUDE ? 4 : 3;
    int finite = 0, flips = 0, pairs = 0;
    real values[3][4] = {{0}}, last_bend[4] = {0}, sizes[4 * AE_RECENT], sign = 2;
    EACH(i, count) {
        int age = count - 1 - i;
        real *newest = values[2], agreement = 0;
        EACH(a, width) {
            values[0][a] = values[1][a];
            values[1][a] = newest[a];
            newest[a] = value_aged(trace, a, age);
        }
        if (width == 4) {
            store_quaternion(newest, normalised(load_quaternion(newest)));
            EACH(a, 4) agreement += newest[a] * values[1][a] * sign;
            sign = agreement < 0 ? -sign : sign;
            EACH(a, 4) newest[a] *= sign;
        } else if (sensor->kind != AE_GYRO) {
            store(newest, unit(load(newest)));
        }
        if (i < 2) continue;
        /* Second differences in which a steady change cancels, however uneven the stamps. */
        real step = (real)(stamp_aged(trace, age) - stamp_aged(trace, age + 1));
        real early = step / (real)(stamp_aged(trace, age) - stamp_aged(trace, age + 2)),
             late = 1 - early;
        EACH(a, width) {
            real bend = (early * values[0][a] + late * newest[a] - values[1][a]) *
                        root(6 / (1 + squared(early) + squared(late)));
            if (i > 2) {
                flips += bend * last_bend[a] < 0;
                pairs += is_finite(bend * last_bend[a]);
            }
            if (is_finite(last_bend[a] = bend)) sizes[finite++] = absolute(bend);
        }
    }
    if (2 * flips <= pairs || pairs < LEAST_PAIRS) return 0;
    sort(sizes, finite); /* the lower quartile is blind to outliers */
    return squared(sizes[finite / 4] / QUARTILE_OF_BENDS) * R(width) /
           R(degrees_of_freedom(sensor));
}
