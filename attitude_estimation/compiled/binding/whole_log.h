/* The methods that take a block of a log at once, with the GIL released. */

enum { MOST_STEPS_AT_ONCE = 20000 }; /* since Ctrl-C is seen only between blocks */

static PyObject *gather_picks(Batch *b, PyObject *picks) {
    Py_XSETREF(b->picks, (PyArrayObject *)PyArray_FROMANY(picks, NPY_INTP, 1, 1,
                                                          NPY_ARRAY_CARRAY | NPY_ARRAY_ENSURECOPY));
    b->final_count = 0;
    return b->picks ? Py_NewRef(Py_None) : NULL;
}

static PyObject *take_finals(Batch *b, PyObject *unused) {
    npy_intp shape[2] = {(npy_intp)b->final_count,
                         1 + b->count * (b->picks ? PyArray_DIM(b->picks, 0) : 0)};
    PyObject *array = PyArray_SimpleNew(2, shape, NPY_DOUBLE);
    if (array && b->final_count)
        memcpy(PyArray_DATA((PyArrayObject *)array), b->finals,
               (size_t)PyArray_NBYTES((PyArrayObject *)array));
    b->final_count = 0;
    return array;
}

/* `live` holds picks of the newest record and the array of rows that gets them, by turns. */
static PyObject *feed(Batch *b, PyObject *arguments) {
    PyArrayObject *stamps, *next;
    PyObject *given, *live;
    Stream streams[AE_SENSORS + AE_INPUTS];
    if (!PyArg_ParseTuple(arguments, "O!O!O!O!", &PyArray_Type, &stamps, &PyTuple_Type, &given,
                          &PyArray_Type, &next, &PyTuple_Type, &live))
        return NULL;
    Py_ssize_t count = PyTuple_GET_SIZE(given), row = 0;
    if (count > AE_SENSORS + AE_INPUTS || !b->picks)
        return PyErr_Format(PyExc_ValueError, "too many streams, or nothing to gather");
    for (Py_ssize_t k = 0; k < count; k++)
        if (!read_stream(PyTuple_GET_ITEM(given, k), streams + k)) return NULL;
    bool has_room = true;
    BEGIN(b);
    b->steps = 0;
    Py_BEGIN_ALLOW_THREADS
    for (const ae_ns *now_ns = PyArray_DATA(stamps); has_room && row < PyArray_DIM(stamps, 0);
         row++, now_ns++) {
        if (b->steps > MOST_STEPS_AT_ONCE) break;
        if (lead(b)->count && !is_on_clock(b, *now_ns, lead(b)->model->longest_gap_ns)) break;
        if (!(has_room = file_arrivals(b, streams, count, PyArray_DATA(next), *now_ns))) break;
        advance_runs(b, INT64_MAX);
        const double *record = record_of(b, lead(b)->count - 1, 0);
        PyArrayObject **sinks = (PyArrayObject **)PySequence_Fast_ITEMS(live);
        for (Py_ssize_t k = 0; k < PyTuple_GET_SIZE(live); k += 2)
            pick(record, sinks[k], PyArray_GETPTR1(sinks[k + 1], row));
        has_room = gather_finals(b, least_settled(b));
    }
    Py_END_ALLOW_THREADS
    return finished(b, has_room ? PyLong_FromSsize_t(row) : PyErr_NoMemory());
}

/* `records` are whole, and the last is of the stamp after the rest, already smoothed. */
static PyObject *smooth_records(Batch *b, PyObject *given) {
    PyArrayObject *records = (PyArrayObject *)given;
    const Record *at = &b->at;
    if (!b->keeps_states || !PyArray_Check(given) || !PyArray_ISCARRAY(records) ||
        PyArray_NDIM(records) != 2 || PyArray_DIM(records, 1) != at->size)
        return PyErr_Format(PyExc_ValueError, "it takes whole records");
    BEGIN(b);
    ae_motion *motion = lead(b)->first->motion;
    ae_work *work = lead(b)->first->work;
    double *spare = malloc(SMOOTHER_BELIEFS * sizeof(double) * (size_t)belief_size(motion->size));
    if (!spare) return finished(b, PyErr_NoMemory());
    Py_BEGIN_ALLOW_THREADS
    for (npy_intp row = PyArray_DIM(records, 0) - 2; row >= 0; row--) {
        double *own = PyArray_GETPTR1(records, row), *later = own + at->size;
        ae_heard *heard = (ae_heard *)(own + at->interval);
        if (later[at->joined] != 0) {
            load_interval(motion, (ae_heard *)(later + at->interval), heard->stamp_ns, false,
                          &work->interval);
            work->interval.left_out = (unsigned)later[at->left_out];
            smooth(motion, own + at->belief, later + at->belief, &work->interval, spare);
        }
        load_interval(motion, heard, heard->stamp_ns, false, &work->interval);
        work->interval.left_out = (unsigned)own[at->left_out];
        estimate_of(motion, own + at->belief, &work->interval, &work->estimate);
        error_estimates(motion, motion, own + at->belief, work->errors);
        write_estimate(at, &work->estimate, work->errors, own);
    }
    Py_END_ALLOW_THREADS
    free(spare);
    return finished(b, Py_NewRef(Py_None));
}
