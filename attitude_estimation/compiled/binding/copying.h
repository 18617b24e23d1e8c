/* Makes a new batch of the same settings what another is, for `copy.deepcopy`. */

/* All but its pointers. */
static void copy_pipeline(ae_pipeline *to, const ae_pipeline *from, size_t bytes) {
    ae_pipeline own = *to;
    ae_gyro_channel *gyros[AE_SENSORS];
    EACH_OF(s, own.motion->sensors) gyros[s] = own.channels[s]->gyro;
    real *ground_errors = own.ground ? own.ground->errors : NULL;
    memcpy(to, from, bytes);
    memcpy(to, &own, offsetof(ae_pipeline, steps));
    EACH_OF(s, own.motion->sensors) to->channels[s]->gyro = gyros[s];
    if (to->ground) to->ground->errors = ground_errors;
    to->watch.offsets = own.watch.offsets;
    to->watch.slopes = own.watch.slopes;
    to->watch.older.belief = to->belief + (from->watch.older.belief - from->belief);
    to->watch.newer.belief = to->belief + (from->watch.newer.belief - from->belief);
    memcpy(to->fallback, from->fallback,
           (size_t)(banked(from, bank_count(from->motion)) - from->fallback) * sizeof(real));
}

static void copy_ring(ae_ring *to, const ae_ring *from) {
    memcpy(to->bytes, from->bytes, from->stride * (size_t)from->capacity);
}

/* Both go back to the oldest checkpoint, and make the later ones again on their way forward. */
static void copy_timeline(ae_timeline *to, ae_timeline *from) {
    to->settled = from->settled;
    to->dirty = from->dirty;
    to->count = from->count;
    to->earliest_ns = from->earliest_ns;
    to->may_learn = from->may_learn;
    to->lengths = from->lengths;
    if ((to->has_usual = from->has_usual)) {
        memcpy(to->usual, from->usual, sizeof to->usual);
        lay_out_second(to);
        copy_ring(to->histories + 1, from->histories + 1);
    }
    if (!from->checkpoint_count) return;
    from->checkpoint_count = 1;
    copy_state(from, from->checkpoints->bytes, false);
    copy_pipeline(to->first, from->first, from->first_bytes);
    if (from->first->learning) copy_pipeline(to->second, from->second, from->second_bytes);
    replay(from);
    replay(to);
}

static PyObject *copy_from(Batch *b, PyObject *other) {
    Batch *from = (Batch *)other;
    if (Py_TYPE(other) != Py_TYPE(b) || from->count != b->count || from->at.size != b->at.size)
        return PyErr_Format(PyExc_TypeError, "it takes a batch of the same settings");
    if (!is_free(from)) return NULL;
    BEGIN(b);
    if (!grow_timelines(b, lead(from)->epochs.capacity) ||
        !grow_ring(&b->records, from->records.capacity, 0, allocated))
        return finished(b, PyErr_NoMemory());
    copy_ring(&b->records, &from->records);
    copy_ring(&lead(b)->epochs, &lead(from)->epochs);
    copy_ring(lead(b)->histories, lead(from)->histories);
    b->emitted = from->emitted;
    from->busy = true;
    RUNS(t, b) copy_timeline(t, &from->runs[((Run *)t)->index].timeline);
    from->busy = false;
    return finished(b, Py_NewRef(Py_None));
}
