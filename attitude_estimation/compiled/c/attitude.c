/* The functions of attitude.h. */
#include "attitude.h"

#include "core.h"

#define AE_WITH_MODEL
#include "settings.h"

#define EARTH_MU R(3.986004418e14)
#define LONGEST_WAIT_NS INT64_C(1000000000)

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
    estimator->clock_ns = ANY_STAMP_NS;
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

static bool has_clock(const ae_estimator *estimator) { return estimator->clock_ns != ANY_STAMP_NS; }

static int64_t epochs_until(const ae_timeline *t, ae_ns stamp_ns) {
    int64_t count = t->count;
    while (count > t->settled && epoch_at(t, count - 1)->stamp_ns > stamp_ns) count--;
    return count;
}

/* The core steps to its newest epoch, so it must not see those that wait for the clock. */
static int64_t hide_waiting(ae_estimator *estimator) {
    ae_timeline *t = &estimator->timeline;
    int64_t waiting = t->count - epochs_until(t, estimator->clock_ns);
    t->count -= waiting;
    return waiting;
}

static void count_as_dropped(ae_estimator *estimator, int64_t step) {
    const ae_timeline *t = &estimator->timeline;
    ae_epoch *epoch = epoch_at(t, step);
    const real *inputs = numbers_of(epoch) + t->input_offset;
    EACH(s, AE_SENSORS) estimator->events.dropped += (epoch->sampled & BIT(s)) != 0;
    for (int i = 0; i < t->model->input_count; i += i < ACTUATOR_INPUTS ? 3 : 1)
        estimator->events.dropped += !isnan(inputs[i]);
}

/* Closes the oldest quarter of the open stamps, but not the last that the clock has reached. */
static void close_early(ae_estimator *estimator) {
    ae_timeline *t = &estimator->timeline;
    int64_t waiting = hide_waiting(estimator), past = t->settled + 1 + (AE_STAMPS) / 4;
    if (t->count - 1 > t->settled) {
        replay(t);
        t->settled = past < t->count ? past : t->count - 1;
        if (t->earliest_ns < epoch_at(t, t->settled)->stamp_ns)
            t->earliest_ns = epoch_at(t, t->settled)->stamp_ns;
        free_epochs(t);
    }
    t->count += waiting;
}

static ae_status make_room(ae_estimator *estimator, ae_ns stamp_ns) {
    ae_timeline *t = &estimator->timeline;
    if (!is_full(t) || has_epoch(t, stamp_ns)) return AE_OK;
    int64_t waiting = hide_waiting(estimator);
    free_epochs(t);
    t->count += waiting;
    if (!is_full(t)) return AE_OK;
    estimator->events.crowdings++;
    close_early(estimator);
    if (stamp_ns < t->earliest_ns) return AE_LATE;
    if (!is_full(t)) return AE_CROWDED;
    if (stamp_ns > newest_ns(t)) return AE_EARLY;
    count_as_dropped(estimator, --t->count); /* the rest all wait, so the furthest gives way */
    return AE_CROWDED;
}

static bool is_taken(ae_status status) { return status == AE_OK || status == AE_CROWDED; }

static ae_status find_step(ae_estimator *estimator, ae_ns stamp_ns, int64_t *step) {
    ae_timeline *t = &estimator->timeline;
    if (has_clock(estimator) && stamp_ns - estimator->clock_ns > t->model->longest_gap_ns)
        return AE_EARLY;
    if (stamp_ns < t->earliest_ns) return AE_LATE;
    ae_status status = make_room(estimator, stamp_ns);
    if (is_taken(status)) *step = place_stamp(t, stamp_ns);
    return status;
}

ae_status ae_add(ae_estimator *estimator, int sensor, ae_ns stamp_ns, const ae_real *value,
                 const ae_real *reference) {
    int64_t step = 0;
    if (!is_started(estimator) || !is_stamp(stamp_ns) || sensor < 0 || sensor >= AE_SENSORS ||
        !value || (brings_reference(ae_settings.sensors + sensor) && !reference))
        return AE_MISUSED;
    ae_status status = find_step(estimator, stamp_ns, &step);
    if (!is_taken(status)) return status;
    sample given = {stamp_ns, value, reference, NULL};
    return file_sample(&estimator->timeline, step, sensor, given) ? status : AE_REPEATED;
}

ae_status ae_input(ae_estimator *estimator, int input, ae_ns stamp_ns, const ae_real *value) {
    int64_t step = 0;
    if (!is_started(estimator) || !is_stamp(stamp_ns) || input < 0 ||
        input >= ae_settings.input_count || (input < ACTUATOR_INPUTS && input % 3) || !value)
        return AE_MISUSED;
    ae_status status = find_step(estimator, stamp_ns, &step);
    if (is_taken(status)) file_input(&estimator->timeline, step, input, value);
    return status;
}

/* Before the first `ae_update` there was no clock by which to refuse these. */
static void drop_stale(ae_estimator *estimator, ae_ns now_ns) {
    ae_timeline *t = &estimator->timeline;
    int64_t stale = 0;
    for (; stale < t->count; stale++) {
        ae_ns age_ns = now_ns - epoch_at(t, stale)->stamp_ns;
        if (age_ns <= t->model->longest_gap_ns || age_ns <= t->model->window_ns) break;
        count_as_dropped(estimator, stale);
    }
    t->count -= stale;
    for (int64_t step = 0; stale && step < t->count; step++)
        copy_bytes(epoch_at(t, step), epoch_at(t, step + stale), t->epochs.size);
}

/* A gyro's sample that has waited changes the rate at the stamps that were stepped without it. */
static void release_gyros(ae_timeline *t, ae_ns from_ns, ae_ns until_ns) {
    if (!is_gyro_driven(t->first->motion)) return;
    int64_t past = epochs_until(t, until_ns);
    for (int64_t step = epochs_until(t, from_ns); step < past; step++) {
        ae_epoch *epoch = epoch_at(t, step);
        EACH(s, AE_SENSORS) {
            if (!(epoch->sampled & BIT(s)) || t->model->sensors[s].kind != AE_GYRO) continue;
            sample given = {epoch->stamp_ns, numbers_of(epoch) + t->offsets[s], NULL, NULL};
            mark_dirty(t, start_of_silence(t, s, step, given));
        }
    }
}

static void set_clock(ae_estimator *estimator, ae_ns now_ns) {
    ae_timeline *t = &estimator->timeline;
    int64_t step;
    if (!has_clock(estimator)) {
        drop_stale(estimator, now_ns);
    } else if (estimator->clock_ns - now_ns > t->model->window_ns ||
               now_ns - estimator->clock_ns > t->model->longest_gap_ns) {
        estimator->events.restarts++;
        estimator->clock_ns = ANY_STAMP_NS;
        clear_timeline(t);
    }
    ae_ns before_ns = estimator->clock_ns;
    if (now_ns > before_ns) estimator->clock_ns = now_ns;
    while (t->count && newest_ns(t) - estimator->clock_ns > LONGEST_WAIT_NS)
        count_as_dropped(estimator, --t->count);
    if (now_ns <= before_ns) return;
    release_gyros(t, before_ns, now_ns);
    find_step(estimator, now_ns, &step);
}

const ae_estimate *ae_update(ae_estimator *estimator, ae_ns now_ns) {
    if (!is_started(estimator) || !is_stamp(now_ns)) return NULL;
    ae_timeline *t = &estimator->timeline;
    set_clock(estimator, now_ns);
    int64_t waiting = hide_waiting(estimator);
    advance(t, INT64_MAX);
    t->count += waiting;
    return t->first->ready ? &t->first->work->estimate : NULL;
}

ae_counts ae_count(const ae_estimator *estimator, int sensor) {
    bool exists = is_started(estimator) && sensor >= 0 && sensor < AE_SENSORS;
    return exists ? counts_of(&estimator->timeline, sensor) : (ae_counts){0, 0, 0};
}

ae_events ae_count_events(const ae_estimator *estimator) {
    return estimator ? estimator->events : (ae_events){0, 0, 0};
}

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
