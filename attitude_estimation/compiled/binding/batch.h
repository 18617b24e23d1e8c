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
    void *often, *seldom, *kept_states;
    ae_checkpoint *checkpoints;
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

#define RUNS(t, b)                                                                                 \
    for (ae_timeline *t = lead(b); (Run *)t < (b)->runs + (b)->count;                              \
         t = (ae_timeline *)((Run *)t + 1))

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

/* For what every step goes through. With a thousand runs, small pages would cost more than the
 * sums. */
static void *allocated(size_t bytes) {
#ifdef MADV_HUGEPAGE
    const size_t page = (size_t)2 << 20;
    void *memory;
    if (bytes > page / 2 &&
        !posix_memalign(&memory, page, bytes = (bytes + page - 1) / page * page)) {
        madvise(memory, bytes, MADV_HUGEPAGE);
        return memory;
    }
#endif
    return malloc(bytes + 1);
}

/* Keeps the records before `past` that it can hold. */
static bool grow_ring(ae_ring *ring, int capacity, int64_t past, void *(*allocate)(size_t)) {
    ae_ring wider = {allocate(ring->stride * (size_t)capacity + 1), ring->size, ring->stride,
                     capacity};
    if (!wider.bytes) return false;
    for (int64_t i = past > ring->capacity ? past - ring->capacity : 0; i < past; i++)
        memcpy(record_at(&wider, i), record_at(ring, i), ring->stride);
    free(ring->bytes);
    *ring = wider;
    return true;
}

/* The runs' records of one stamp lie side by side, and the first run's ring owns them all. */
static bool grow_timelines(Batch *b, int capacity) {
    ae_timeline *first = lead(b);
    int spacing = capacity / (first->checkpoint_capacity - 2);
    bool grown = grow_ring(first->histories, AE_HISTORY(capacity), first->count, allocated);
    RUNS(t, b)
        if (grown && t->second)
            grown = grow_ring(t->histories + 1, AE_HISTORY(capacity), t->has_usual ? t->count : 0,
                              malloc);
    grown = grown && grow_ring(&first->epochs, capacity, first->count, allocated);
    RUNS(t, b) {
        size_t index = (size_t)((Run *)t)->index;
        t->spacing = spacing > 16 ? spacing : 16;
        t->epochs = first->epochs;
        t->epochs.bytes += index * t->epochs.size;
        t->histories[0] = first->histories[0];
        t->histories[0].bytes += index * t->histories[0].size;
    }
    return grown;
}

/* The number of the stamp, which is made if need be. -1 if the memory has run out. */
static int64_t place_all(Batch *b, ae_ns stamp_ns) {
    int64_t step = 0, count = lead(b)->count;
    if (count && newest_ns(lead(b)) == stamp_ns) return count - 1;
    if (count - b->emitted >= b->records.capacity &&
        !grow_ring(&b->records, 2 * b->records.capacity, count, allocated))
        return -1;
    RUNS(t, b) {
        if (!is_full(t)) continue;
        /* Moving the oldest checkpoint up is the cure, unless most stamps are open. */
        if (2 * (count - t->settled) < t->epochs.capacity) free_epochs(t);
        if (is_full(t) && !grow_timelines(b, 2 * t->epochs.capacity)) return -1;
    }
    RUNS(t, b) step = place_stamp(t, stamp_ns);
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

static inline void prefetch(const void *first, size_t bytes) {
#ifdef __GNUC__
    for (size_t line = 0; line < bytes; line += 64)
        __builtin_prefetch((const char *)first + line, 1);
#endif
}

/* Many runs do not fit in the cache, so each is fetched while the one before it takes its step. */
static void advance_runs(Batch *b, ae_ns kept_ns) {
    RUNS(t, b) {
        Py_ssize_t index = ((Run *)t)->index;
        if (index + 2 < b->count) prefetch(b->runs + index + 2, offsetof(ae_timeline, usual));
        if (index + 1 < b->count && t->count) {
            const ae_timeline *next = &b->runs[index + 1].timeline;
            const char *motion =
                (const char *)next->first - ((char *)t->first - (char *)t->first->motion);
            prefetch(motion, (size_t)((const char *)next->first - motion) + t->first_bytes);
            prefetch(record_at(next->histories, t->count - 1), t->histories->size);
            prefetch(record_of(b, t->count - 1, index + 1), sizeof(double) * (size_t)b->at.size);
        }
        advance(t, kept_ns);
    }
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

/* `models` has one for each run, or one for all if `stride` is 0. */
static bool build_runs(Batch *b, const char *models, npy_intp stride, int checkpoints) {
    size_t count = (size_t)b->count, half = 32 * sizeof(double) * AE_STATES * (AE_STATES + 2);
    size_t often_bytes = 0, seldom_bytes = 0, state_bytes = 0;
    unsigned char *trial = (b->runs = allocated(count * sizeof(Run))) ? malloc(2 * half) : NULL;
    if (b->runs) memset(b->runs, 0, count * sizeof(Run));
    if (!trial) return false;
    RUNS(t, b) { /* to measure them */
        Run *run = (Run *)t;
        arena often = {trial, 0}, seldom = {trial + half, 0};
        run->batch = b;
        run->index = run - b->runs;
        size_t bytes = take_timeline(t, (const ae_model *)(models + run->index * stride), &often,
                                     &seldom, NULL);
        state_bytes = bytes > state_bytes ? bytes : state_bytes;
        often_bytes += often.used;
        seldom_bytes += seldom.used;
    }
    free(trial);
    /* A page that is never touched costs no memory. */
    arena often = {b->often = allocated(often_bytes), 0},
          seldom = {b->seldom = calloc(seldom_bytes, 1), 0};
    b->kept_states = malloc(state_bytes * (size_t)checkpoints * count);
    b->checkpoints = malloc(sizeof(ae_checkpoint) * (size_t)checkpoints * count);
    if (!b->often || !b->seldom || !b->kept_states || !b->checkpoints) return false;
    memset(b->often, 0, often_bytes);
    for (size_t k = 0; k < (size_t)checkpoints * count; k++)
        b->checkpoints[k].bytes = (unsigned char *)b->kept_states + state_bytes * k;
    RUNS(t, b) {
        Run *run = (Run *)t;
        bool shares = run->index && t->may_learn == lead(b)->may_learn;
        take_timeline(t, t->model, &often, &seldom, shares ? lead(b) : NULL);
        t->orbit.find = find_place;
        t->orbit.context = run;
        t->on_step = write_record;
        t->checkpoints = b->checkpoints + run->index * checkpoints;
        t->checkpoint_capacity = checkpoints;
        clear_timeline(t);
    }
    lead(b)->epochs.stride *= count;
    lead(b)->histories[0].stride *= count;
    lay_out_record(b);
    b->records.size = b->records.stride = sizeof(double) * (size_t)b->at.size * count;
    return grow_timelines(b, 64) && grow_ring(&b->records, 2, 0, allocated);
}

static void free_runs(Batch *b) {
    if (b->runs) {
        RUNS(t, b) free(t->histories[1].bytes);
        free(lead(b)->epochs.bytes);
        free(lead(b)->histories[0].bytes);
    }
    void *owned[] = {b->runs,        b->often,         b->seldom, b->kept_states,
                     b->checkpoints, b->records.bytes, b->finals};
    EACH(i, (int)(sizeof owned / sizeof *owned)) free(owned[i]);
}
