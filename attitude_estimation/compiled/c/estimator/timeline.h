/* Takes samples in any order, and goes back over the stamps that they change.
 *
 * A checkpoint is made every `spacing` stamps, and at each stamp for a while after one was needed.
 */

enum { WARY_STAMPS = 32 };

#define ANY_STAMP_NS INT64_MIN

static void clear_timeline(ae_timeline *t) {
    t->settled = t->dirty = t->count = t->wary_until = 0;
    t->checkpoint_count = 0;
    t->earliest_ns = ANY_STAMP_NS;
    start_pipeline(t->first);
}

static inline ae_ns newest_ns(const ae_timeline *t) { return epoch_at(t, t->count - 1)->stamp_ns; }

/* The epoch before the oldest checkpoint stays too, for its inputs. */
static inline bool is_full(const ae_timeline *t) {
    int64_t oldest = t->checkpoint_count ? t->checkpoints[0].step : 0;
    return t->count - oldest + 1 >= t->epochs.capacity;
}

static inline void mark_dirty(ae_timeline *t, int64_t step) {
    t->dirty = step < t->dirty ? step : t->dirty;
}

static void make_checkpoint(ae_timeline *t) {
    ae_checkpoint *kept = t->checkpoints;
    int64_t step = t->first->steps,
            since = t->checkpoint_count ? step - kept[t->checkpoint_count - 1].step : t->spacing;
    if (!since || (since < t->spacing && (step >= t->wary_until || epoch_at(t, step - 1)->pending)))
        return;
    while (t->checkpoint_count && (t->checkpoint_count > 1 ? kept[1].step : step) <= t->settled) {
        ae_checkpoint needless = kept[0];
        t->checkpoint_count--;
        EACH(i, t->checkpoint_count) kept[i] = kept[i + 1];
        kept[t->checkpoint_count] = needless;
    }
    int top = t->checkpoint_count - 1;
    if (top < 1 || kept[top].step - kept[top - 1].step >= t->spacing) top++;
    if (top == t->checkpoint_capacity) return;
    t->checkpoint_count = top + 1;
    kept[top].step = step;
    copy_state(t, kept[top].bytes, true);
}

/* Brings the state up to the newest stamp. */
static void replay(ae_timeline *t) {
    ae_pipeline *p = t->first;
    if (t->dirty < p->steps) {
        while (t->checkpoints[t->checkpoint_count - 1].step > t->dirty) t->checkpoint_count--;
        copy_state(t, t->checkpoints[t->checkpoint_count - 1].bytes, false);
        t->wary_until = t->count + WARY_STAMPS;
    }
    while (p->steps < t->count) {
        ae_epoch *epoch = epoch_at(t, p->steps);
        make_checkpoint(t);
        step(t);
        epoch->stepped = true;
        epoch->pending = 0;
        if (is_gyro_driven(p->motion))
            EACH_OF(s, p->motion->gyros)
                if (is_pending(&p->channels[s]->gyro->track)) epoch->pending |= BIT(s);
        if (t->on_step && p->steps > t->dirty) t->on_step(t, p->steps - 1);
    }
    t->dirty = t->count;
}

/* Goes over the final stamps again, if that moves the oldest checkpoint past them. */
static void free_epochs(ae_timeline *t) {
    int64_t steps = t->first->steps;
    ae_checkpoint *kept = t->checkpoints;
    if (!t->checkpoint_count || kept->step == t->settled) return;
    while (kept[t->checkpoint_count - 1].step > t->settled) t->checkpoint_count--;
    copy_state(t, kept[t->checkpoint_count - 1].bytes, false);
    while (t->first->steps < t->settled) step(t);
    t->checkpoint_count = 0;
    make_checkpoint(t);
    while (t->first->steps < steps && t->first->steps < t->dirty) step(t);
}

/* Stamps before `until_ns` become final, unless a gyro's next sample may yet reach back to them. */
static void settle(ae_timeline *t, ae_ns until_ns) {
    int64_t past = t->settled;
    while (past < t->count && epoch_at(t, past)->stamp_ns < until_ns) past++;
    if (past > t->dirty) past = t->dirty;
    unsigned pending = ~0u;
    while (past > t->settled && t->count - past < MOST_BRIDGED &&
           (pending &= epoch_at(t, past - 1)->pending))
        past--;
    t->settled = past;
}

/* After the samples of one call. Stamps from `kept_ns` on stay open, even past the window. */
static void advance(ae_timeline *t, ae_ns kept_ns) {
    if (!t->count) return;
    ae_ns earliest_ns = newest_ns(t) - t->model->window_ns;
    if (earliest_ns > t->earliest_ns) t->earliest_ns = earliest_ns;
    if (kept_ns < earliest_ns) earliest_ns = kept_ns;
    if (t->dirty < t->count) settle(t, earliest_ns); /* so that a lone checkpoint can move on */
    replay(t);
    settle(t, earliest_ns);
}

/* The number of the epoch with this stamp, which is made if need be. There must be room for it. */
static int64_t place_stamp(ae_timeline *t, ae_ns stamp_ns) {
    int64_t step = t->count;
    while (step > t->settled && epoch_at(t, step - 1)->stamp_ns >= stamp_ns) step--;
    if (step < t->count && epoch_at(t, step)->stamp_ns == stamp_ns) return step;
    for (int64_t later = t->count++; later > step; later--)
        copy_bytes(epoch_at(t, later), epoch_at(t, later - 1), t->epochs.size);
    ae_epoch *epoch = epoch_at(t, step);
    *epoch = (ae_epoch){stamp_ns, 0, 0, 0, false};
    fill(numbers_of(epoch) + t->input_offset, t->model->input_count, UNKNOWN);
    mark_dirty(t, step);
    return step;
}

/* A gyro's sample also changes the rate at each stamp since its last. */
static int64_t start_of_silence(const ae_timeline *t, int s, int64_t step, sample given) {
    int64_t first = step;
    ae_observation seen;
    for (; first > t->settled && first > step - MOST_BRIDGED; first--) {
        const ae_epoch *before = epoch_at(t, first - 1);
        if (before->stepped && !(before->pending & BIT(s))) break;
    }
    if (first < t->dirty && first < step) observe_rate(t->model->sensors + s, given, &seen);
    return first < t->dirty && first < step && is_valid(load(seen.value)) ? first : step;
}

/* False if the sensor has a sample there already. */
INLINE bool file_sample(ae_timeline *t, int64_t step, int s, sample given) {
    const ae_sensor *sensor = t->model->sensors + s;
    ae_epoch *epoch = epoch_at(t, step);
    real *numbers = numbers_of(epoch) + t->offsets[s];
    if (epoch->sampled & BIT(s)) return false;
    epoch->sampled |= BIT(s);
    copy_reals(numbers, given.value, sensor->width);
    numbers += sensor->width;
    if (brings_reference(sensor)) {
        copy_reals(numbers, given.reference, 3);
        numbers += 3;
    }
    if (AE_HAS_COVARIANCES && given.covariance) {
        copy_reals(numbers, given.covariance, 9);
        epoch->stated |= BIT(s);
    }
    mark_dirty(t, sensor->kind == AE_GYRO && is_gyro_driven(t->first->motion)
                      ? start_of_silence(t, s, step, given)
                      : step);
    return true;
}

/* `first` is its offset among the inputs. Only a coupling feels it at its own stamp. */
static void file_input(ae_timeline *t, int64_t step, int first, const real *value) {
    bool coupled = false;
    copy_reals(numbers_of(epoch_at(t, step)) + t->input_offset + first, value,
               first < ACTUATOR_INPUTS ? 3 : 1);
    EACH(s, t->model->sensor_count)
        EACH(c, t->model->sensors[s].coupling_count)
            coupled |= t->model->sensors[s].couplings[c].input == first;
    mark_dirty(t, step + !coupled);
}

static ae_counts counts_of(const ae_timeline *t, int s) {
    const ae_channel *channel = t->first->channels[s];
    const ae_tally *tally = &channel->tally;
    return (ae_counts){channel->trace.samples - tally->rejected - tally->invalid, tally->rejected,
                       tally->invalid};
}
