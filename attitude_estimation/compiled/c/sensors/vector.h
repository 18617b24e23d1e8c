/* A sensor of a known direction. Two rows compare the directions, as a rotation vector. A third
 * compares the lengths, if the sensor has errors and the reference has a length. */

#define UNMEASURED R(1e30)  /* the variance of an axis that was not measured */
#define UNIT_LENGTH R(0.01) /* a reference this near to a length of 1 is only a direction */
#define OTHER_UNIT 3        /* the nearest two units of a field are ten times apart */

static vector modelled_reference(const ae_sensor *sensor, ae_orbit *orbit, ae_ns stamp_ns) {
    const ae_place *place = place_at(orbit, stamp_ns);
    if (sensor->reference == AE_SUN) return place->shadow_clearance < 0 ? all(UNKNOWN) : place->sun;
    return sensor->reference == AE_FIELD ? place->field : scaled(unit(place->position), -1);
}

static inline void as_direction(ae_observation *seen, vector v, matrix covariance) {
    store(seen->value, unit(v));
    seen->noise = direction_noise(v, covariance);
    seen->reference = unit(seen->reference);
    seen->keeps_length = seen->has_length = false;
}

/* Not if the reference is a unit vector, or is in another unit than the sample. */
static bool has_length(const ae_layout *at, vector v, vector reference) {
    if (at->past - at->first == at->size[AE_TIME_OFFSET]) return false;
    real measured = length(v), known = length(reference), offset = at->widest_offset;
    return measured < OTHER_UNIT * known + offset && known < OTHER_UNIT * measured + offset &&
           absolute(known - 1) > UNIT_LENGTH;
}

INLINE void observe_vector(const ae_motion *motion, int s, sample given, const real *inputs,
                           ae_observation *seen) {
    const ae_sensor *sensor = sensor_of(motion, s);
    vector raw = load(given.value), v = offset_in_body(sensor, difference(raw, sensor->known_bias));
    matrix covariance = sensor->noise, stated;
    /* A driver's zero vector means "no reading", and must not pass for minus the bias. */
    bool disowned, unusable = is_past_range(sensor, given.value, AT_RANGE) || square(raw) == 0;
    if (stated_covariance(sensor, given, 2 * UNMEASURED, &stated, &disowned)) {
        unusable |= trace_of(stated) >= UNMEASURED;
        if (trace_of(stated) < square(v)) covariance = stated; /* else it is in another unit */
    }
    if (unusable || disowned || !(square(v) > 0 && is_valid(v))) v = all(UNKNOWN);
    seen->reference = sensor->reference == AE_CONSTANT ? sensor->constant_reference
                      : AE_HAS_ORBIT && sensor->reference != AE_GIVEN
                          ? modelled_reference(sensor, motion->orbit, given.stamp_ns)
                          : load(given.reference);
    const ae_layout *at = motion->layouts + s;
    bool keeps_length = (AE_HAS_ERRORS && at->imperfect) || is_on_ground(sensor),
         whole = keeps_length && !is_on_ground(sensor) && has_length(at, v, seen->reference);
    if (sensor->coupling_count) v = difference(v, known_offset(sensor, inputs));
    if (keeps_length) {
        store(seen->value, v);
        seen->noise = covariance;
        seen->keeps_length = true;
        seen->has_length = whole;
    } else {
        as_direction(seen, v, covariance);
    }
}

typedef struct {
    vector distorted, offset;
} reading;

/* What it should read. `h` gets the Jacobian, as far as the sensor's last column. */
static reading vector_reading(const ae_motion *motion, int s, const ae_last_vector *seen,
                              quaternion attitude, const real *x, const real *inputs, rows *h) {
    const ae_sensor *sensor = sensor_of(motion, s);
    const ae_layout *at = motion->layouts + s;
    vector offset = offset_of(sensor, at, x, inputs), truth = to_body(attitude, seen->reference);
    matrix distortion = distortion_of(sensor, at, x);
    if (!seen->has_length) /* the reference borrows the sample's */
        truth =
            scaled(truth, distance(seen->vector, offset) / length(transform(distortion, truth)));
    clear_rows(h, at->past);
    set_columns(h, 0, multiply(distortion, skew(truth)));
    three_axis_jacobian(sensor, at, truth, inputs, inputs, h);
    return (reading){transform(distortion, truth), offset};
}

static inline ae_last_vector as_last_vector(const ae_observation *seen) {
    return (ae_last_vector){load(seen->value), seen->reference, 0, true, seen->has_length};
}

static void linearise_vector(const ae_motion *motion, int s, const ae_observation *seen,
                             quaternion attitude, const real *x, const real *inputs, rows *h,
                             ae_residual *fit) {
    ae_last_vector last = as_last_vector(seen);
    reading expected = vector_reading(motion, s, &last, attitude, x, inputs, h);
    vector measured = difference(last.vector, expected.offset),
           direction = unit(expected.distorted);
    real size = length(expected.distorted);
    matrix along = outer(direction, direction);
    matrix into_rows = times(less(times(along, seen->has_length), skew(direction)), 1 / size);
    fit->value = seen->has_length ? transform(into_rows, difference(measured, expected.distorted))
                                  : turn_between(unit(measured), direction);
    /* A row that measures nothing gets the mean variance, which keeps the matrix invertible. */
    real idle = seen->has_length ? 0 : trace_of(seen->noise) / 3 / squared(size);
    fit->noise = plus_eye(sum(project(into_rows, seen->noise), times(along, idle)), LEAST_VARIANCE);
    premultiply(into_rows, h, 0, 3);
    premultiply(into_rows, h, motion->layouts[s].first, motion->layouts[s].past);
}

/* The angular velocity of a modelled reference, which a wrong stamp misplaces too. */
static vector reference_rate(const ae_sensor *sensor, ae_orbit *orbit, ae_ns stamp_ns) {
    if (AE_HAS_ORBIT && sensor->reference == AE_ORBIT_FRAME) {
        const ae_place *place = place_at(orbit, stamp_ns);
        return to_reference(place->orbit_frame, place->orbit_frame_rate);
    }
    if (!AE_HAS_ORBIT || (sensor->reference != AE_FIELD && sensor->reference != AE_NADIR))
        return ZERO;
    vector before = unit(modelled_reference(sensor, orbit, stamp_ns - SECOND_NS));
    return cross(before, unit(modelled_reference(sensor, orbit, stamp_ns)));
}
