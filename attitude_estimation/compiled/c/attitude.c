/* The functions of attitude.h. */
#include "attitude.h"

#include "core.h"

#define AE_WITH_MODEL
#include "settings.h"

bool ae_start(ae_estimator *estimator, ae_surroundings find, void *context) {
    ae_timeline *t = &estimator->timeline;
    arena memory = {(unsigned char *)estimator->memory, 0};
    for (size_t i = 0; i < sizeof *estimator; i++) ((unsigned char *)estimator)[i] = 0;
    if (ae_settings.has_orbit && !find) return false;
    size_t state_bytes = take_timeline(t, &ae_settings, &memory, NULL);
    t->checkpoints[0].bytes = take(&memory, state_bytes);
    t->checkpoint_capacity = 1;
    t->spacing = 1;
    t->epochs.capacity = AE_STAMPS;
    t->epochs.bytes = take(&memory, AE_STAMPS * t->epochs.stride);
    EACH(which, AE_FILTERS) {
        ae_ring *history = t->histories + which;
        history->capacity = AE_HISTORY(AE_STAMPS);
        history->bytes = take(&memory, AE_HISTORY(AE_STAMPS) * history->stride);
    }
    t->orbit.find = find;
    t->orbit.context = context;
    clear_timeline(t);
    if (memory.used > sizeof estimator->memory)
        t->model = NULL; /* the sizes were changed by hand */
    return t->model;
}

static bool is_stamp(const ae_timeline *t, ae_ns stamp_ns) {
    return t->model && stamp_ns > LONG_AGO_NS && stamp_ns < -LONG_AGO_NS;
}

static ae_status find_step(ae_timeline *t, ae_ns stamp_ns, int64_t *step) {
    ae_status status = AE_OK;
    if (t->count && stamp_ns - newest_ns(t) > t->model->longest_gap_ns) clear_timeline(t);
    if (stamp_ns < t->earliest_ns) return AE_LATE;
    bool needs_room = is_full(t) && stamp_ns != newest_ns(t);
    if (needs_room) free_epochs(t);
    if (needs_room && is_full(t)) {
        replay(t);
        status = AE_CROWDED;
        t->settled += 1 + AE_STAMPS / 4;
        if (t->earliest_ns < epoch_at(t, t->settled)->stamp_ns)
            t->earliest_ns = epoch_at(t, t->settled)->stamp_ns;
        free_epochs(t);
    }
    if (stamp_ns < t->earliest_ns) return AE_LATE;
    *step = place_stamp(t, stamp_ns);
    return status;
}

ae_status ae_add(ae_estimator *estimator, int sensor, ae_ns stamp_ns, const ae_real *value,
                 const ae_real *reference) {
    ae_timeline *t = &estimator->timeline;
    int64_t step;
    if (!is_stamp(t, stamp_ns) || sensor < 0 || sensor >= AE_SENSORS || !value) return AE_MISUSED;
    if (brings_reference(t->model->sensors + sensor) && !reference) return AE_MISUSED;
    ae_status status = find_step(t, stamp_ns, &step);
    return status == AE_LATE ||
                   file_sample(t, step, sensor, (sample){stamp_ns, value, reference, NULL})
               ? status
               : AE_REPEATED;
}

ae_status ae_input(ae_estimator *estimator, int input, ae_ns stamp_ns, const ae_real *value) {
    ae_timeline *t = &estimator->timeline;
    int64_t step;
    if (!is_stamp(t, stamp_ns) || input < 0 || input >= t->model->input_count || !value)
        return AE_MISUSED;
    if (input < ACTUATOR_INPUTS && input % 3) return AE_MISUSED;
    ae_status status = find_step(t, stamp_ns, &step);
    if (status != AE_LATE) file_input(t, step, input, value);
    return status;
}

const ae_estimate *ae_update(ae_estimator *estimator, ae_ns now_ns) {
    ae_timeline *t = &estimator->timeline;
    int64_t step;
    if (!is_stamp(t, now_ns)) return NULL;
    if (now_ns < t->earliest_ns) clear_timeline(t);
    if (!t->count || now_ns > newest_ns(t)) find_step(t, now_ns, &step);
    advance(t, INT64_MAX);
    return t->first->ready ? &t->first->work->estimate : NULL;
}

ae_counts ae_count(const ae_estimator *estimator, int sensor) {
    bool exists = estimator->timeline.model && sensor >= 0 && sensor < AE_SENSORS;
    return exists ? counts_of(&estimator->timeline, sensor) : (ae_counts){0, 0, 0};
}

const ae_real *ae_errors(const ae_estimator *estimator) {
    return estimator->timeline.model ? estimator->timeline.first->work->errors : NULL;
}
