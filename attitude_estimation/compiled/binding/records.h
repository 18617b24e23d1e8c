/* The plain numbers that each stamp leaves for each run, from which Python's objects are made. */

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
        at->is_open = NEXT(1);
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
    run->batch->steps++;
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
    out[at->is_open] = work->is_open;
    if (work->is_open) return;
    out[at->joined] = is_joined(p);
    out[at->stale] = p->without_gyro;
    out[at->adopted] = p->learning && p->adopted;
    out[at->recoveries] = (double)p->recoveries;
    out[at->left_out] = work->interval.left_out;
    copy_belief(p->motion, out + at->belief, p->belief);
    save_interval(p->motion, &work->interval, (ae_heard *)(out + at->interval), false);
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
