/* The samples of the stamps that are kept, in order of time. */

enum { MOST_BRIDGED = 64 }; /* stamps that are replayed when a silent gyro speaks again */

static inline ae_epoch *epoch_at(const ae_timeline *t, int64_t step) {
    return record_at(&t->epochs, step);
}
static inline real *numbers_of(ae_epoch *epoch) { return (real *)(epoch + 1); }
static inline bool brings_reference(const ae_sensor *sensor) {
    return sensor->kind == AE_VECTOR && sensor->reference == AE_GIVEN;
}

/* Sets the offsets, and returns the count of an epoch's numbers. */
static int lay_out_epochs(ae_timeline *t) {
    int count = 0;
    EACH(s, t->model->sensor_count) {
        const ae_sensor *sensor = t->model->sensors + s;
        t->offsets[s] = count;
        count += sensor->width + 3 * brings_reference(sensor) + 9 * AE_HAS_COVARIANCES;
    }
    t->input_offset = count;
    return count + t->model->input_count;
}

static inline sample sample_at(const ae_timeline *t, ae_epoch *epoch, int s) {
    const ae_sensor *sensor = t->model->sensors + s;
    const real *value = numbers_of(epoch) + t->offsets[s], *reference = value + sensor->width;
    return (sample){epoch->stamp_ns, value, reference,
                    epoch->stated & BIT(s) ? reference + 3 * brings_reference(sensor) : NULL};
}

/* An input that is not finite leaves the last one in force. */
static inline void hold_inputs(const ae_timeline *t, ae_epoch *epoch, real *held) {
    const real *changes = numbers_of(epoch) + t->input_offset;
    for (int first = 0, width; first < t->model->input_count; first += width) {
        width = first < ACTUATOR_INPUTS ? 3 : 1;
        if (sum_of_squares(changes + first, width) < INF)
            copy_reals(held + first, changes + first, width);
    }
}

AE_WIDE static void copy_bytes(void *restrict to, const void *restrict from, size_t count) {
    for (size_t i = 0; i < count; i++) ((unsigned char *)to)[i] = ((const unsigned char *)from)[i];
}
