/* One timeline of the core for each run of a batch, with rings that grow. Needs no GIL.
 *
 * Each stamp leaves a record of plain numbers for each run, from which Python's objects are made.
 */

typedef struct Batch Batch;

typedef struct {
    ae_timeline timeline; /* first, so that the core's pointer to it is one to the run */
    Batch *batch;
    Py_ssize_t index;
} Run;

/* Where a record's parts begin. A residual is its value, covariance, noise, NIS and `used`. */
typedef struct {
    int has_estimate, observed, warnings, attitude, rate, bias, torque, dipole, covariance, errors;
    int residuals[AE_SENSORS];
    int joined, stale, adopted, recoveries, left_out, belief, interval; /* if it keeps the states */
    int outputs, size;
} Record;

typedef struct {
    int64_t number;
    PyArrayObject *table;
} Block;

struct Batch {
    PyObject_HEAD
    Run *runs;
    Py_ssize_t count;
    bool has_axis, keeps_states, busy;
    void *memory, *checkpoints;
    size_t state_bytes;
    Record at;
    ae_ring records; /* of all the runs at a stamp */
    int64_t emitted; /* the stamps that were given out as final */
    Block blocks[3]; /* of the surroundings, the last used first */
    int64_t node_ns, nodes, unix_from_ns, epoch_ns;
    PyObject *model, *sources, *names, *error_sizes, *types, *tabulate, *describe, *on_final;
    /* Parts of the final records, as they are gathered for a whole log. */
    PyArrayObject *picks;
    double *finals;
    size_t final_count, final_room;
};

static inline ae_timeline *lead(const Batch *b) { return &b->runs->timeline; }
static inline int rows_of(const ae_sensor *sensor) { return is_cells(sensor) ? sensor->width : 3; }

static inline double *record_of(const Batch *b, int64_t step, Py_ssize_t run) {
    return (double *)record_at(&b->records, step) + run * b->at.size;
}

static void lay_out_record(Batch *b) {
    ae_pipeline *p = lead(b)->first;
    Record *at = &b->at;
    int size = 0;
#define NEXT(count) ((size += (count)) - (count))
    at->outputs = p->motion->bias_gyro < 0 ? 6 : 9;
    at->has_estimate = NEXT(1);
    at->observed = NEXT(1);
    at->warnings = NEXT(1 + p->model->sensor_count);
    at->attitude = NEXT(4);
    at->rate = NEXT(3);
    at->bias = NEXT(3);
    at->torque = NEXT(3);
    at->dipole = NEXT(3);
    at->covariance = NEXT(at->outputs * at->outputs);
    at->errors = NEXT(error_estimates(p->motion, p->motion, NULL, NULL));
    EACH(s, p->model->sensor_count) {
        int count = rows_of(p->model->sensors + s);
        at->residuals[s] =
            NEXT(updating_sensors(p->motion) & BIT(s) ? count * (1 + 2 * count) + 2 : 0);
    }
    if (b->keeps_states) {
        at->joined = NEXT(1);
        at->stale = NEXT(1);
        at->adopted = NEXT(1);
        at->recoveries = NEXT(1);
        at->left_out = NEXT(1);
        at->belief = NEXT(belief_size(p->motion->size));
        at->interval = NEXT((int)(sizeof(ae_heard) / sizeof(double)) +
                            transfer(p->motion, &p->work->interval, NULL, true, false));
    }
#undef NEXT
    at->size = size;
}

static void write_estimate(const Record *at, const ae_estimate *estimate, const double *errors,
                           double *out) {
    store_quaternion(out + at->attitude, estimate->attitude);
    store(out + at->rate, estimate->rate);
    store(out + at->bias, estimate->bias);
    store(out + at->torque, estimate->torque);
    store(out + at->dipole, estimate->dipole);
    if (at->outputs == 9)
        memcpy(out + at->covariance, estimate->covariance, sizeof estimate->covariance);
    else
        EACH(i, 6) copy_reals(out + at->covariance + 6 * i, estimate->covariance[i], 6);
    copy_reals(out + at->errors, errors, at->residuals[0] - at->errors);
}

static void write_residual(const ae_sensor *sensor, const ae_residual *fit, double *out) {
    int count = rows_of(sensor);
    double *covariance = out + count, *noise = covariance + count * count;
    if (is_cells(sensor)) {
        copy_reals(out, fit->cells, count);
        copy_reals(covariance, fit->cells + 2 * count, count * count);
        fill(noise, count * count, 0);
        EACH(c, count) noise[c * (count + 1)] = fit->cells[count + c];
    } else {
        store(out, fit->value);
        memcpy(covariance, &fit->covariance, sizeof(matrix));
        memcpy(noise, &fit->noise, sizeof(matrix));
    }
    noise[count * count] = fit->nis;
    noise[count * count + 1] = fit->used;
}

static void write_record(ae_timeline *t, int64_t step) {
    const Run *run = (const Run *)t;
    const Record *at = &run->batch->at;
    ae_pipeline *p = t->first;
    ae_work *work = p->work;
    double *out = record_of(run->batch, step, run->index);
    out[at->has_estimate] = p->ready;
    out[at->observed] = work->interval.observed;
    out[at->warnings] = p->ready ? work->estimate.warnings : 0;
    EACH(s, t->model->sensor_count)
        out[at->warnings + 1 + s] = p->ready ? work->estimate.sensor_warnings[s] : 0;
    if (p->ready) write_estimate(at, &work->estimate, work->errors, out);
    else fill(out + at->attitude, at->residuals[0] - at->attitude, NAN);
    EACH_OF(s, work->interval.observed)
        write_residual(t->model->sensors + s, work->residuals + s, out + at->residuals[s]);
    if (!run->batch->keeps_states) return;
    out[at->joined] = is_joined(p);
    out[at->stale] = p->without_gyro;
    out[at->adopted] = p->learning && p->adopted;
    out[at->recoveries] = (double)p->recoveries;
    out[at->left_out] = work->interval.left_out;
    copy_belief(p->motion, out + at->belief, p->belief);
    save_interval(p->motion, &work->interval, (ae_heard *)(out + at->interval), false);
}

/* Keeps the records before `past` that it can hold. */
static bool grow_ring(ae_ring *ring, int capacity, int64_t past) {
    ae_ring wider = {malloc(ring->stride * (size_t)capacity + 1), ring->stride, capacity};
    if (!wider.bytes) return false;
    for (int64_t i = past > ring->capacity ? past - ring->capacity : 0; i < past; i++)
        memcpy(record_at(&wider, i), record_at(ring, i), ring->stride);
    free(ring->bytes);
    *ring = wider;
    return true;
}

static bool grow_timeline(ae_timeline *t, int capacity) {
    int spacing = capacity / (t->checkpoint_capacity - 2);
    t->spacing = spacing > 16 ? spacing : 16;
    EACH(which, 1 + (t->second != NULL)) {
        int64_t written = which && !t->has_usual ? 0 : t->first->steps;
        if (!grow_ring(t->histories + which, AE_HISTORY(capacity), written)) return false;
    }
    return grow_ring(&t->epochs, capacity, t->count);
}

/* The number of the stamp, which is made if need be. -1 if the memory has run out. */
static int64_t place_all(Batch *b, ae_ns stamp_ns) {
    int64_t step = 0, count = lead(b)->count;
    if (count && newest_ns(lead(b)) == stamp_ns) return count - 1;
    if (count - b->emitted >= b->records.capacity &&
        !grow_ring(&b->records, 2 * b->records.capacity, count))
        return -1;
    for (Py_ssize_t r = 0; r < b->count; r++) {
        ae_timeline *t = &b->runs[r].timeline;
        if (!is_full(t)) continue;
        /* Going back moves the oldest checkpoint up, which is the cure unless most stamps are open.
         */
        if (2 * (count - t->settled) < t->epochs.capacity) free_epochs(t);
        if (is_full(t) && !grow_timeline(t, 2 * t->epochs.capacity)) return -1;
    }
    for (Py_ssize_t r = 0; r < b->count; r++) step = place_stamp(&b->runs[r].timeline, stamp_ns);
    return step;
}

static bool is_on_clock(const Batch *b, ae_ns stamp_ns, ae_ns reach_ns) {
    return lead(b)->earliest_ns <= stamp_ns && stamp_ns - newest_ns(lead(b)) <= reach_ns;
}

static int64_t least_settled(const Batch *b) {
    int64_t least = lead(b)->settled;
    for (Py_ssize_t r = 1; r < b->count; r++)
        least = b->runs[r].timeline.settled < least ? b->runs[r].timeline.settled : least;
    return least;
}

static inline void pick(const double *record, PyArrayObject *picks, double *out) {
    const npy_intp *offsets = PyArray_DATA(picks);
    for (npy_intp k = 0, count = PyArray_DIM(picks, 0); k < count; k++) out[k] = record[offsets[k]];
}

/* Each row is a stamp's bits, and then the picks of each run. */
static bool gather_finals(Batch *b, int64_t past) {
    size_t each = (size_t)PyArray_DIM(b->picks, 0), width = 1 + (size_t)b->count * each;
    for (; b->emitted < past; b->emitted++) {
        if ((b->final_count + 1) * width > b->final_room) {
            size_t room = 2 * (b->final_count + 1) * width;
            double *wider = realloc(b->finals, room * sizeof(double));
            if (!wider) return false;
            b->finals = wider;
            b->final_room = room;
        }
        double *row = b->finals + b->final_count++ * width;
        memcpy(row, &epoch_at(lead(b), b->emitted)->stamp_ns, sizeof(ae_ns));
        for (Py_ssize_t r = 0; r < b->count; r++)
            pick(record_of(b, b->emitted, r), b->picks, row + 1 + (size_t)r * each);
    }
    return true;
}

/* Null, with an exception set, if Python cannot make it. */
static PyArrayObject *table_of(Batch *b, int64_t number) {
    int found = 0;
    while (found < 2 && !(b->blocks[found].table && b->blocks[found].number == number)) found++;
    Block block = b->blocks[found];
    if (!block.table || block.number != number) {
        PyGILState_STATE gil = PyGILState_Ensure();
        PyObject *table =
            PyErr_Occurred() ? NULL : PyObject_CallFunction(b->tabulate, "L", (long long)number);
        if (table) Py_XDECREF(block.table);
        PyGILState_Release(gil);
        if (!table) return NULL;
        block = (Block){number, (PyArrayObject *)table};
    }
    for (; found; found--) b->blocks[found] = b->blocks[found - 1];
    return (b->blocks[0] = block).table;
}

/* The cubic of `Surroundings.at`, through a table by run, number and node. */
static void find_place(void *context, ae_ns stamp_ns, ae_place *place) {
    const Run *run = context;
    Batch *b = run->batch;
    double row[sizeof *place / sizeof(double)];
    if (stamp_ns > b->unix_from_ns) stamp_ns -= b->epoch_ns;
    int64_t node = floor_divided(stamp_ns, b->node_ns), number = floor_divided(node, b->nodes);
    PyArrayObject *table = table_of(b, number);
    double u = (double)(stamp_ns - node * b->node_ns) / (double)b->node_ns;
    double weights[4] = {-u * (u - 1) * (u - 2) / 6, (u + 1) * (u - 1) * (u - 2) / 2,
                         -(u + 1) * u * (u - 2) / 2, (u + 1) * u * (u - 1) / 6};
    EACH(i, (int)(sizeof row / sizeof *row)) {
        row[i] = table ? 0 : NAN;
        if (table)
            EACH(k, 4)
                row[i] += weights[k] * *(double *)PyArray_GETPTR3(table, run->index, i,
                                                                  node - number * b->nodes + k);
    }
    memcpy(place, row, sizeof row);
}

static const ae_timeline *sharing_with(const Batch *b, const Run *run, bool may_learn) {
    return run->index && may_learn == (lead(b)->second != NULL) ? lead(b) : NULL;
}

/* `models` has one for each run, or one for all if `stride` is 0. */
static bool build_runs(Batch *b, const char *models, npy_intp stride, int checkpoints) {
    arena trial = {malloc(64 * sizeof(double) * AE_STATES * (AE_STATES + 2)), 0};
    size_t total = 0;
    b->runs = calloc((size_t)b->count, sizeof(Run));
    if (!trial.bytes || !b->runs) {
        free(trial.bytes);
        return false;
    }
    for (Py_ssize_t r = 0; r < b->count; r++) { /* to measure them */
        Run *run = b->runs + r;
        run->batch = b;
        run->index = r;
        trial.used = 0;
        size_t bytes =
            take_timeline(&run->timeline, (const ae_model *)(models + r * stride), &trial, NULL);
        b->state_bytes = bytes > b->state_bytes ? bytes : b->state_bytes;
        total += trial.used;
    }
    free(trial.bytes);
    arena memory = {b->memory = calloc(total, 1), 0};
    b->checkpoints = malloc(b->state_bytes * (size_t)(checkpoints * b->count));
    if (!b->memory || !b->checkpoints) return false;
    for (Run *run = b->runs; run < b->runs + b->count; run++) {
        ae_timeline *t = &run->timeline;
        take_timeline(t, t->model, &memory, sharing_with(b, run, t->may_learn));
        t->orbit.find = find_place;
        t->orbit.context = run;
        t->on_step = write_record;
        t->checkpoint_capacity = checkpoints;
        EACH(k, checkpoints)
            t->checkpoints[k].bytes = (unsigned char *)b->checkpoints +
                                      b->state_bytes * (size_t)(run->index * checkpoints + k);
        clear_timeline(t);
        if (!grow_timeline(t, 64)) return false;
    }
    lay_out_record(b);
    b->records.stride = sizeof(double) * (size_t)(b->at.size * b->count);
    return grow_ring(&b->records, 2, 0);
}

static void free_runs(Batch *b) {
    for (Py_ssize_t r = 0; b->runs && r < b->count; r++) {
        ae_timeline *t = &b->runs[r].timeline;
        free(t->epochs.bytes);
        free(t->histories[0].bytes);
        free(t->histories[1].bytes);
    }
    free(b->runs);
    free(b->memory);
    free(b->checkpoints);
    free(b->records.bytes);
    free(b->finals);
}
