/* Makes an `Estimate` of a stamp's records. Each function returns null if it fails. */

enum { ESTIMATE_TYPE, RESIDUAL_TYPE, ERROR_TYPE };

/* A vector or, with `columns`, a matrix; for a batch, one for each run. */
static PyObject *array_of(const Batch *b, const double *record, int rows, int columns) {
    npy_intp shape[3] = {b->count, rows, columns};
    int count = rows ? rows *(columns ? columns : 1) : 1;
    PyObject *array = PyArray_SimpleNew(b->has_axis + (rows > 0) + (columns > 0),
                                        shape + !b->has_axis, NPY_DOUBLE);
    for (Py_ssize_t r = 0; array && r < b->count; r++)
        copy_reals((double *)PyArray_DATA((PyArrayObject *)array) + r * count,
                   record + r * b->at.size, count);
    return array;
}

static PyObject *number_of(const Batch *b, const double *record) {
    if (b->has_axis) return array_of(b, record, 0, 0);
    PyObject *number = PyArrayScalar_New(Double);
    if (number) PyArrayScalar_ASSIGN(number, Double, *record);
    return number;
}

static PyObject *mask_of(const Batch *b, const double *record) {
    if (!b->has_axis) return Py_NewRef(PyArrayScalar_FromLong(*record != 0));
    npy_intp count = b->count;
    PyObject *mask = PyArray_SimpleNew(1, &count, NPY_BOOL);
    for (Py_ssize_t r = 0; mask && r < count; r++)
        ((npy_bool *)PyArray_DATA((PyArrayObject *)mask))[r] = record[r * b->at.size] != 0;
    return mask;
}

/* A named tuple, or any other class that takes them by position. It takes over the `parts`. */
static PyObject *made_of(const Batch *b, int type, PyObject **parts, int count) {
    bool whole = true;
    EACH(i, count) whole &= parts[i] != NULL;
    PyObject *class = PyTuple_GET_ITEM(b->types, type), *made = NULL, *items = NULL;
    if (whole && type == ESTIMATE_TYPE) {
        made = PyObject_Vectorcall(class, parts, (size_t)count, NULL);
    } else if (whole && (items = PyTuple_New(
                             count))) { /* tuple.__new__(class, items), which runs no Python */
        EACH(i, count) PyTuple_SET_ITEM(items, i, Py_NewRef(parts[i]));
        PyObject *arguments = PyTuple_Pack(1, items);
        made = arguments ? PyTuple_Type.tp_new((PyTypeObject *)class, arguments, NULL) : NULL;
        Py_XDECREF(arguments);
        Py_DECREF(items);
    }
    EACH(i, count) Py_XDECREF(parts[i]);
    return made;
}

/* Takes over `value`. */
static void put(PyObject **mapping, PyObject *key, PyObject *value) {
    if (*mapping && (!key || !value || PyDict_SetItem(*mapping, key, value) < 0))
        Py_CLEAR(*mapping);
    Py_XDECREF(value);
}

static PyObject *residuals_of(const Batch *b, const double *record) {
    PyObject *residuals = PyDict_New();
    EACH_IN_TURN(s, (unsigned)record[b->at.observed], lead(b)->first->motion->gyros) {
        int count = rows_of(lead(b)->model->sensors + s);
        const double *value = record + b->at.residuals[s], *noise = value + count * (1 + count),
                     *nis = noise + count * count;
        PyObject *parts[] = {array_of(b, value, count, 0), array_of(b, value + count, count, count),
                             array_of(b, noise, count, count), number_of(b, nis),
                             mask_of(b, nis + 1)};
        put(&residuals, PyTuple_GET_ITEM(b->names, s), made_of(b, RESIDUAL_TYPE, parts, 5));
    }
    return residuals;
}

static PyObject *errors_of(const Batch *b, const double *record) {
    PyObject *errors = PyDict_New(), *name, *size;
    const double *value = record + b->at.errors;
    for (Py_ssize_t position = 0; PyDict_Next(b->error_sizes, &position, &name, &size);) {
        int count = (int)PyLong_AsLong(size);
        PyObject *parts[] = {array_of(b, value, count, 0),
                             array_of(b, value + count, count, count)};
        put(&errors, name, made_of(b, ERROR_TYPE, parts, 2));
        value += count * (1 + count);
    }
    return errors;
}

static PyObject *extras_of(const Batch *b, const double *record) {
    const ae_motion *motion = lead(b)->first->motion;
    PyObject *extras = PyDict_New();
    EACH(is_dipole, 2)
        if (is_dipole ? dipole_row(motion) : torque_row(motion)) {
            PyObject *name = PyUnicode_FromString(is_dipole ? "dipole" : "torque");
            put(&extras, name,
                array_of(b, record + (is_dipole ? b->at.dipole : b->at.torque), 3, 0));
            Py_XDECREF(name);
        }
    return extras;
}

static bool is_any_set(const Batch *b, const double *record, int count) {
    for (Py_ssize_t r = 0; r < b->count; r++)
        EACH(i, count)
            if (record[r * b->at.size + i] != 0) return true;
    return false;
}

static PyObject *warnings_of(const Batch *b, const double *record) {
    int count = 1 + lead(b)->model->sensor_count;
    if (!is_any_set(b, record + b->at.warnings, count)) return PyDict_New();
    PyObject *bits = array_of(b, record + b->at.warnings, count, 0);
    PyObject *warnings = bits && !PyErr_Occurred() ? PyObject_CallOneArg(b->describe, bits) : NULL;
    Py_XDECREF(bits);
    return warnings;
}

/* None if no run has an estimate. */
static PyObject *estimate_at_step(const Batch *b, int64_t step) {
    const Record *at = &b->at;
    const double *record = record_of(b, step, 0);
    if (!is_any_set(b, record + at->has_estimate, 1)) Py_RETURN_NONE;
    PyObject *warnings = warnings_of(b, record);
    if (!warnings) return NULL;
    PyObject *parts[] = {PyLong_FromLongLong(epoch_at(lead(b), step)->stamp_ns),
                         array_of(b, record + at->attitude, 4, 0),
                         array_of(b, record + at->rate, 3, 0),
                         array_of(b, record + at->covariance, at->outputs, at->outputs),
                         at->outputs == 9 ? array_of(b, record + at->bias, 3, 0)
                                          : Py_NewRef(Py_None),
                         extras_of(b, record),
                         warnings,
                         residuals_of(b, record),
                         errors_of(b, record)};
    return made_of(b, ESTIMATE_TYPE, parts, 9);
}
