/* Files Python's samples, and a whole log's arrays. */

enum { IGNORED = -1 }; /* a source's code is a sensor's number, this, or -2 less an input's place */

/* Numbers for each run, which the runs share if `stride` is 0. */
typedef struct {
    const char *first;
    npy_intp stride, step;
    int count;
} Numbers;

/* False unless it is an array of doubles of this shape, perhaps after the runs' axis. */
static bool numbers_in(const Batch *b, PyObject *object, int count, bool is_matrix, Numbers *out) {
    PyArrayObject *array = (PyArrayObject *)object;
    if (!PyArray_CheckExact(object) || PyArray_TYPE(array) != NPY_DOUBLE ||
        !PyArray_ISBEHAVED_RO(array))
        return false;
    int last = PyArray_NDIM(array) - 1, leading = last - is_matrix;
    if (leading < 0 || leading > b->has_axis || (leading && PyArray_DIM(array, 0) != b->count))
        return false;
    if (PyArray_DIM(array, last) != count) return false;
    if (is_matrix && (PyArray_DIM(array, leading) != count ||
                      PyArray_STRIDE(array, leading) != count * PyArray_STRIDE(array, last)))
        return false;
    *out = (Numbers){PyArray_BYTES(array), leading ? PyArray_STRIDE(array, 0) : 0,
                     PyArray_STRIDE(array, last), is_matrix ? count * count : count};
    return true;
}

static const double *numbers_of_run(const Numbers *numbers, Py_ssize_t run, double *room) {
    const char *first = numbers->first;
    if (!first) return NULL;
    EACH(i, numbers->count)
        room[i] = *(const double *)(first + run * numbers->stride + i * numbers->step);
    return room;
}

/* `parts` are the value, the reference and the covariance. False if it is a repeat. */
static bool file_all(Batch *b, int64_t step, int code, const Numbers parts[3]) {
    double value[AE_WIDTH], reference[3], covariance[9];
    for (Py_ssize_t r = 0; code != IGNORED && r < b->count; r++) {
        ae_timeline *t = &b->runs[r].timeline;
        sample given = {0, numbers_of_run(parts, r, value), numbers_of_run(parts + 1, r, reference),
                        numbers_of_run(parts + 2, r, covariance)};
        if (code < 0) file_input(t, step, -2 - code, value);
        else if (!file_sample(t, step, code, given)) return false;
    }
    return true;
}

typedef enum { FAILED, FILED, REPEATED, UNUSUAL } outcome;

/* A sample is unusual if it is off the clock, or if Python must first check or convert it. */
static outcome file_object(Batch *b, PyObject *given, const ae_ns *reach_ns) {
    if (!PyTuple_Check(given) || PyTuple_GET_SIZE(given) < 3) return UNUSUAL;
    PyObject **fields = PySequence_Fast_ITEMS(given);
    PyObject *source = PyUnicode_Check(fields[1]) ? PyDict_GetItem(b->sources, fields[1]) : NULL;
    if (!source || PyTuple_GET_ITEM(source, 0) != (PyObject *)Py_TYPE(given) ||
        !PyLong_CheckExact(fields[0]))
        return UNUSUAL;
    int overflow, code = (int)PyLong_AsLong(PyTuple_GET_ITEM(source, 1)),
                  width = (int)PyLong_AsLong(PyTuple_GET_ITEM(source, 2));
    ae_ns stamp_ns = PyLong_AsLongLongAndOverflow(fields[0], &overflow);
    if (overflow || stamp_ns <= LONG_AGO_NS || stamp_ns >= -LONG_AGO_NS) return UNUSUAL;
    if (reach_ns && !(lead(b)->count && is_on_clock(b, stamp_ns, *reach_ns))) return UNUSUAL;
    Py_ssize_t size = PyTuple_GET_SIZE(given);
    Numbers parts[3] = {{NULL, 0, 0, 0}, {NULL, 0, 0, 0}, {NULL, 0, 0, 0}};
    if (!numbers_in(b, fields[2], width, false, parts)) return UNUSUAL;
    if (size > 4 && fields[3] != Py_None && !numbers_in(b, fields[3], 3, false, parts + 1))
        return UNUSUAL;
    if (size > 3 && fields[size - 1] != Py_None &&
        !numbers_in(b, fields[size - 1], 3, true, parts + 2))
        return UNUSUAL;
    if (code >= 0 && brings_reference(lead(b)->model->sensors + code) && !parts[1].first)
        return UNUSUAL;
    int64_t step = place_all(b, stamp_ns);
    if (step < 0) {
        PyErr_NoMemory();
        return FAILED;
    }
    return file_all(b, step, code, parts) ? FILED : REPEATED;
}

/* One source of a log. Its arrays are contiguous, with a row for each stamp. */
typedef struct {
    int code;
    ae_ns latency_ns;
    const ae_ns *stamps;
    npy_intp count;
    Numbers parts[3];
} Stream;

static bool read_stream(PyObject *given, Stream *out) {
    PyObject *arrays[4];
    long long latency_ns;
    if (!PyArg_ParseTuple(given, "iLO!OOO", &out->code, &latency_ns, &PyArray_Type, arrays,
                          arrays + 1, arrays + 2, arrays + 3))
        return false;
    out->latency_ns = latency_ns;
    out->stamps = PyArray_DATA((PyArrayObject *)arrays[0]);
    out->count = PyArray_SIZE((PyArrayObject *)arrays[0]);
    EACH(k, 3) {
        PyArrayObject *array = (PyArrayObject *)arrays[k + 1];
        out->parts[k] = (Numbers){NULL, 0, 0, 0};
        if (arrays[k + 1] != Py_None && out->count)
            out->parts[k] = (Numbers){PyArray_BYTES(array), 0, sizeof(double),
                                      (int)(PyArray_SIZE(array) / out->count)};
    }
    return true;
}

/* Files the samples whose latency has passed by `now_ns`. `next` holds each stream's next row. */
static bool file_arrivals(Batch *b, const Stream *streams, Py_ssize_t count, npy_intp *next,
                          ae_ns now_ns) {
    for (const Stream *stream = streams; stream < streams + count; stream++, next++) {
        for (; *next < stream->count && stream->stamps[*next] + stream->latency_ns <= now_ns;
             ++*next) {
            Numbers parts[3];
            int64_t step = place_all(b, stream->stamps[*next]);
            if (step < 0) return false;
            EACH(k, 3) {
                parts[k] = stream->parts[k];
                if (parts[k].first) parts[k].first += *next * parts[k].count * parts[k].step;
            }
            file_all(b, step, stream->code, parts);
        }
    }
    return place_all(b, now_ns) >= 0;
}
