/* Packs an interval into few numbers, for the monitor and the smoother to go over again. */

enum { HAS_TREND = 1, HAS_LAST = 2, LAST_HAS_LENGTH = 4, HAS_LENGTH = 8 };

/* Moves numbers to or from `at`. With no `at`, it only counts them. */
typedef struct {
    real *at;
    int count;
    bool saving;
} packer;

static inline void pack(packer *to, real *values, int count) {
    if (to->at && to->saving) copy_reals(to->at + to->count, values, count);
    else if (to->at) copy_reals(values, to->at + to->count, count);
    to->count += count;
}

static inline void pack_covariance(packer *to, matrix *m) {
    EACH(i, 3) pack(to, m->e[i], i + 1);
    if (!to->saving)
        EACH(i, 3)
            EACH(j, i) m->e[j][i] = m->e[i][j];
}

/* The first driving gyro says nothing of the state, but a further one compares their biases. */
static inline unsigned updating_sensors(const ae_motion *motion) {
    return motion->sensors & ~(is_gyro_driven(motion) ? motion->gyros & (0 - motion->gyros) : 0);
}

static inline void pack_observation(packer *to, const ae_sensor *sensor, ae_observation *seen) {
    pack(to, seen->value, sensor->width);
    if (sensor->kind == AE_VECTOR) pack(to, seen->reference.e, 3);
    if (!is_cells(sensor)) pack_covariance(to, &seen->noise);
}

/* Saves or loads all but the interval's start, and returns the count of numbers. */
INLINE int transfer(const ae_motion *motion, ae_interval *interval, ae_heard *heard, bool saving,
                    bool with_samples) {
    packer to = {heard ? (real *)(heard + 1) : NULL, 0, saving};
    bool needs_inputs = is_rigid_body(motion);
    if (heard && saving) {
        heard->stamp_ns = interval->end_ns;
        heard->observed = interval->observed;
    } else if (heard) {
        interval->end_ns = heard->stamp_ns;
        interval->observed = heard->observed;
        interval->left_out = 0;
    }
    EACH_OF(s, motion->sensors) {
        const ae_sensor *sensor = sensor_of(motion, s);
        ae_report *of = interval->of + s;
        needs_inputs |= sensor->coupling_count > 0;
        if (heard && saving) {
            heard->flags[s] =
                (unsigned char)(of->has_trend * HAS_TREND | of->last.exists * HAS_LAST |
                                of->last.has_length * LAST_HAS_LENGTH |
                                of->seen.has_length * HAS_LENGTH);
        } else if (heard) {
            of->has_trend = heard->flags[s] & HAS_TREND;
            of->last.exists = heard->flags[s] & HAS_LAST;
            of->last.has_length = heard->flags[s] & LAST_HAS_LENGTH;
            of->seen.has_length = heard->flags[s] & HAS_LENGTH;
            of->seen.keeps_length = sensor->kind == AE_VECTOR && motion->layouts[s].imperfect;
            of->seen.span = 0;
        }
        if (sensor->kind == AE_GYRO && is_gyro_driven(motion)) {
            pack(&to, of->drive.start_rate.e, 3);
            pack(&to, of->drive.end_rate.e, 3);
            pack_covariance(&to, &of->drive.angle_covariance);
            pack_covariance(&to, &of->drive.rate_covariance);
        }
        if (is_imperfect(motion) && sensor->kind == AE_GYRO) {
            pack(&to, of->trend.held.e, 3);
            pack(&to, of->trend.held_before.e, 3);
            pack(&to, of->trend.smoothed.e, 3);
            pack(&to, of->trend.slope.e, 3);
        } else if (is_imperfect(motion) && sensor->kind == AE_VECTOR) {
            pack(&to, of->last.vector.e, 3);
            pack(&to, of->last.reference.e, 3);
            pack(&to, &of->last.moved, 1);
        }
        if (with_samples && updating_sensors(motion) & BIT(s))
            pack_observation(&to, sensor, &of->seen);
    }
    if (is_strapdown(motion))
        pack(&to, (real *)interval->increment, sizeof(ae_increment) / sizeof(real));
    if (needs_inputs) {
        pack(&to, interval->inputs, motion->model->input_count);
        pack(&to, interval->end_inputs, motion->model->input_count);
    }
    return to.count;
}

static void save_interval(const ae_motion *motion, ae_interval *interval, ae_heard *heard,
                          bool with_samples) {
    transfer(motion, interval, heard, true, with_samples);
}

static void load_interval(const ae_motion *motion, ae_heard *heard, ae_ns start_ns,
                          bool with_samples, ae_interval *interval) {
    transfer(motion, interval, heard, false, with_samples);
    interval->start_ns = start_ns;
    interval->seconds = seconds_of(interval->end_ns - start_ns);
}

static inline void *record_at(const ae_ring *ring, int64_t index) {
    int last = ring->capacity - 1; /* a power of two needs no division */
    return ring->bytes +
           (size_t)(ring->capacity & last ? index % ring->capacity : index & last) * ring->stride;
}
