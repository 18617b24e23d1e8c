/* The functions of attitude.h. */
#include "attitude.h"

#include "core.h"

#define AE_WITH_MODEL
#include "settings.h"

#define EARTH_MU R(3.986004418e14)

bool ae_start_sized(ae_estimator *estimator, ae_surroundings find, void *context, size_t size,
                    size_t real_size) {
    if (!estimator || size != sizeof *estimator || real_size != sizeof(real)) return false;
    ae_timeline *t = &estimator->timeline;
    arena memory = {(unsigned char *)estimator->memory, 0};
    for (size_t i = 0; i < sizeof *estimator; i++) ((unsigned char *)estimator)[i] = 0;
    if (ae_settings.has_orbit && !find) return false;
    size_t state_bytes = take_timeline(t, &ae_settings, &memory, &memory, NULL);
    t->checkpoints = &estimator->checkpoint;
    t->checkpoints->bytes = take(&memory, state_bytes);
    t->checkpoint_capacity = 1;
    t->spacing = 1;
    t->epochs.capacity = AE_STAMPS;
    t->epochs.bytes = take(&memory, (AE_STAMPS)*t->epochs.stride);
    EACH(which, AE_FILTERS) {
        ae_ring *history = t->histories + which;
        history->capacity = AE_HISTORY(AE_STAMPS);
        history->bytes = take(&memory, AE_HISTORY(AE_STAMPS) * history->stride);
    }
    if (memory.used > sizeof estimator->memory) { /* the sizes were changed by hand */
        t->model = NULL;
        return false;
    }
    t->orbit.find = find;
    t->orbit.context = context;
    clear_timeline(t);
    return true;
}

static bool is_started(const ae_estimator *estimator) {
    return estimator && estimator->timeline.model;
}

static bool is_stamp(ae_ns stamp_ns) { return stamp_ns > LONG_AGO_NS && stamp_ns < -LONG_AGO_NS; }

static bool has_epoch(const ae_timeline *t, ae_ns stamp_ns) {
    int64_t step = t->count;
    while (step > t->settled && epoch_at(t, step - 1)->stamp_ns > stamp_ns) step--;
    return step > t->settled && epoch_at(t, step - 1)->stamp_ns == stamp_ns;
}

/* Closes the oldest quarter of the open stamps. */
static void close_early(ae_timeline *t) {
    replay(t);
    t->settled += 1 + (AE_STAMPS) / 4;
    if (t->earliest_ns < epoch_at(t, t->settled)->stamp_ns)
        t->earliest_ns = epoch_at(t, t->settled)->stamp_ns;
    free_epochs(t);
}

static ae_status find_step(ae_estimator *estimator, ae_ns stamp_ns, int64_t *step) {
    ae_timeline *t = &estimator->timeline;
    if (t->count && stamp_ns - newest_ns(t) > t->model->longest_gap_ns) clear_timeline(t);
    if (stamp_ns < t->earliest_ns) return AE_LATE;
    bool crowded = is_full(t) && !has_epoch(t, stamp_ns);
    if (crowded) free_epochs(t);
    if ((crowded = crowded && is_full(t))) close_early(t);
    estimator->crowdings += crowded;
    if (stamp_ns < t->earliest_ns) return AE_LATE;
    *step = place_stamp(t, stamp_ns);
    return crowded ? AE_CROWDED : AE_OK;
}

ae_status ae_add(ae_estimator *estimator, int sensor, ae_ns stamp_ns, const ae_real *value,
                 const ae_real *reference) {
    int64_t step = 0;
    if (!is_started(estimator) || !is_stamp(stamp_ns) || sensor < 0 || sensor >= AE_SENSORS ||
        !value || (brings_reference(ae_settings.sensors + sensor) && !reference))
        return AE_MISUSED;
    ae_status status = find_step(estimator, stamp_ns, &step);
    if (status == AE_LATE) return status;
    sample given = {stamp_ns, value, reference, NULL};
    return file_sample(&estimator->timeline, step, sensor, given) ? status : AE_REPEATED;
}

ae_status ae_input(ae_estimator *estimator, int input, ae_ns stamp_ns, const ae_real *value) {
    int64_t step = 0;
    if (!is_started(estimator) || !is_stamp(stamp_ns) || input < 0 ||
        input >= ae_settings.input_count || (input < ACTUATOR_INPUTS && input % 3) || !value)
        return AE_MISUSED;
    ae_status status = find_step(estimator, stamp_ns, &step);
    if (status != AE_LATE) file_input(&estimator->timeline, step, input, value);
    return status;
}

const ae_estimate *ae_update(ae_estimator *estimator, ae_ns now_ns) {
    int64_t step;
    if (!is_started(estimator) || !is_stamp(now_ns)) return NULL;
    ae_timeline *t = &estimator->timeline;
    if (now_ns < t->earliest_ns) clear_timeline(t);
    if (!t->count || now_ns > newest_ns(t)) find_step(estimator, now_ns, &step);
    advance(t, INT64_MAX);
    return t->first->ready ? &t->first->work->estimate : NULL;
}

ae_counts ae_count(const ae_estimator *estimator, int sensor) {
    bool exists = is_started(estimator) && sensor >= 0 && sensor < AE_SENSORS;
    return exists ? counts_of(&estimator->timeline, sensor) : (ae_counts){0, 0, 0};
}

int64_t ae_crowdings(const ae_estimator *estimator) { return estimator ? estimator->crowdings : 0; }

const ae_real *ae_errors(const ae_estimator *estimator) {
    return is_started(estimator) ? estimator->timeline.first->work->errors : NULL;
}

/* From the row of 4 q q' that loses the least to rounding. */
static quaternion from_axes(vector x, vector y, vector z) {
    const real *a = x.e, *b = y.e, *c = z.e;
    real products[4][4] = {{1 + a[0] - b[1] - c[2], a[1] + b[0], a[2] + c[0], b[2] - c[1]},
                           {a[1] + b[0], 1 - a[0] + b[1] - c[2], b[2] + c[1], c[0] - a[2]},
                           {a[2] + c[0], b[2] + c[1], 1 - a[0] - b[1] + c[2], a[1] - b[0]},
                           {b[2] - c[1], c[0] - a[2], a[1] - b[0], 1 + a[0] + b[1] + c[2]}};
    int best = 0;
    EACH(i, 4) best = products[i][i] > products[best][best] ? i : best;
    return normalised(load_quaternion(products[best]));
}

ae_place ae_place_of(ae_vector position, ae_vector velocity, ae_vector sun, ae_vector field) {
    /* Of the direction, since a float cannot hold the higher powers of a distance. */
    real radius = length(position);
    vector up = unit(position), turning = scaled(cross(up, velocity), 1 / radius);
    vector down = scaled(up, -1), right = scaled(unit(turning), -1);
    sun = unit(sun);
    vector from_axis = add_scaled(position, sun, -lesser(dot(position, sun), 0));
    return (ae_place){.position = position,
                      .velocity = velocity,
                      .field = field,
                      .sun = sun,
                      .gravity_gradient = scaled(up, root(3 * EARTH_MU / radius) / radius),
                      .orbit_frame = from_axes(cross(right, down), right, down),
                      .orbit_frame_rate = vector_of(0, -length(turning), 0),
                      .shadow_clearance = length(from_axis) - EARTH_RADIUS_M};
}
