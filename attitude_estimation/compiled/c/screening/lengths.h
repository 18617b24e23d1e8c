/* The length that a sensor's samples usually have, by a running majority vote. */

#define MOST_VOTES 8 /* so many samples of another length make that the usual one */
#define LENGTH_GAIN R(0.25)
#define VECTOR_RATIO 3
#define QUATERNION_RATIO R(1.2)
#define NOISE_SIGMAS 6

static inline bool sticks_by_axis(const ae_sensor *sensor) {
    return sensor->kind == AE_GYRO || sensor->kind == AE_VECTOR;
}

/* By which its length may differ from the usual; 0 for any. A push or a torquer may add much. */
static inline real length_ratio(const ae_sensor *sensor) {
    if (sensor->kind == AE_ATTITUDE) return QUATERNION_RATIO;
    return sensor->kind == AE_VECTOR && !sensor->coupling_count && !is_on_ground(sensor)
               ? VECTOR_RATIO
               : 0;
}

/* The difference in length that its noise allows, in the unit of its raw samples. */
static real length_slack(const ae_sensor *sensor) {
    if (sensor->kind != AE_VECTOR) return 0;
    matrix gain = sensor->offset_to_body;
    return NOISE_SIGMAS *
           root(trace_of(sensor->noise) / trace_of(multiply(gain, transposed(gain))));
}

/* Whether one word fills every register. By hand, too, one writes a unit vector so. */
static bool is_railed(const ae_sensor *sensor, const real *value) {
    real size = root(sum_of_squares(value, sensor->width));
    real ratio = sensor->kind == AE_ATTITUDE ? QUATERNION_RATIO : VECTOR_RATIO;
    bool railed =
        !is_cells(sensor) && (size > ratio || (size < 1 / ratio && sensor->kind != AE_GYRO));
    EACH(a, sensor->width) railed &= absolute(value[a]) == absolute(value[0]);
    return railed;
}

/* Whether a sample is too far off to use. A repeat counts for little, as it may be a default. */
static inline bool vote_on_length(ae_trace *trace, const ae_sensor *sensor, real size,
                                  bool repeated) {
    real usual = trace->usual_length, ratio = length_ratio(sensor);
    if ((usual / ratio < size && size < usual * ratio) ||
        absolute(size - usual) < length_slack(sensor)) {
        trace->usual_length += LENGTH_GAIN * (size - usual);
        trace->votes = lesser(trace->votes + (repeated ? R(1) / AE_RECENT : 1), MOST_VOTES);
    } else if (size < INF && trace->votes < 2) {
        trace->usual_length = size;
        trace->votes = 1;
    } else if (size < INF) {
        trace->votes -= 1;
        return true;
    }
    return false;
}
