/* What all sensors have in common. `x` is a belief's states, indexed as its covariance's rows. */

#define EACH_OF(s, mask)                                                                           \
    for (int s = 0; s < AE_SENSORS && (mask) >> s; s++)                                            \
        if ((mask) >> s & 1)

/* A sample as it came. Those parts that it lacks are null. */
typedef struct {
    ae_ns stamp_ns;
    const real *value, *reference, *covariance;
} sample;

static inline const ae_sensor *sensor_of(const ae_motion *motion, int s) {
    return motion->model->sensors + s;
}
static inline bool is_cells(const ae_sensor *sensor) {
    return AE_HAS_CELLS && sensor->kind == AE_COARSE_SUN;
}
static inline bool is_on_ground(const ae_sensor *sensor) { return AE_HAS_GROUND && sensor->ground; }
static inline bool is_strapdown(const ae_motion *motion) {
    return AE_HAS_GROUND && motion->gravity >= 0;
}
static inline unsigned ground_sensors(const ae_motion *motion) {
    if (!is_strapdown(motion)) return 0;
    return BIT(motion->gravity) | (motion->compass < 0 ? 0 : BIT(motion->compass));
}
static inline bool is_imperfect(const ae_motion *motion) {
    return AE_HAS_ERRORS && motion->imperfect;
}

static inline int degrees_of_freedom(const ae_sensor *sensor) {
    return is_cells(sensor) ? sensor->width : sensor->kind == AE_VECTOR ? 2 : 3;
}

/* How many of the attitude's three axes one sample determines. */
static inline int axes_seen(const ae_sensor *sensor) { return sensor->kind == AE_ATTITUDE ? 3 : 2; }

static const ae_place *place_at(ae_orbit *orbit, ae_ns stamp_ns) {
    if (!orbit->known || orbit->stamp_ns != stamp_ns) {
        orbit->find(orbit->context, stamp_ns, &orbit->place);
        orbit->place.orbit_frame = normalised(orbit->place.orbit_frame);
        orbit->known = true;
        orbit->stamp_ns = stamp_ns;
    }
    return &orbit->place;
}

/* Null for a coupling that the sensor lacks. */
static const ae_block *block_of(const ae_sensor *sensor, int kind) {
    switch (kind) {
    case AE_BIAS: return &sensor->bias;
    case AE_SCALE: return &sensor->scale;
    case AE_MISALIGNMENT: return &sensor->misalignment;
    case AE_TIME_OFFSET: return &sensor->time_offset;
    case AE_ALBEDO: return &sensor->albedo;
    }
    kind -= AE_COUPLING;
    return kind < sensor->coupling_count ? &sensor->couplings[kind].unknown : NULL;
}

/* The inputs that act on a sample at the interval's end. */
static inline const real *inputs_at(const ae_interval *interval, const ae_sensor *sensor) {
    return sensor->samples_before_inputs ? interval->inputs : interval->end_inputs;
}

/* The covariance that came with a sample, in body axes; false if it is none. An axis that is marked
 * with a huge variance gets `unknown_variance`. A first element of -1 voids the sample. */
INLINE bool stated_covariance(const ae_sensor *sensor, sample given, real unknown_variance,
                              matrix *out, bool *disowned) {
    *disowned = false;
    if (!AE_HAS_COVARIANCES || !given.covariance) return false;
    matrix stated = block_at(given.covariance, 3, 0, 0);
    *disowned = stated.e[0][0] == -1;
    EACH(i, 3)
        if (given.covariance[4 * i] > R(1e30)) {
            EACH(j, 3) stated.e[i][j] = stated.e[j][i] = i == j ? unknown_variance : 0;
        }
    stated = symmetric(stated);
    *out = project(sensor->mounting_matrix, stated);
    return factorised(stated).precisions.e[0] > 0;
}

static void blank(const ae_sensor *sensor, ae_observation *seen) {
    fill(seen->value, sensor->width, UNKNOWN);
}
