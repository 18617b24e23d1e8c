/* The core as a Python type. compiled/timeline.py wraps it, and says what its methods do. */
#define PY_SSIZE_T_CLEAN
#define NPY_NO_DEPRECATED_API NPY_1_7_API_VERSION
#include <Python.h>
#include <structmember.h>

#include <numpy/arrayobject.h>
#include <numpy/arrayscalars.h>

#ifdef __linux__
#include <sys/mman.h>
#endif

#include "sizes.h"

/* A vector that is loaded just after its parts were stored stalls, so GCC gets to make vectors only
 * of long rows. Wider ones change no result, since no sum is reordered and nothing is fused. */
#if defined(__GNUC__) && !defined(__clang__)
#pragma GCC optimize("no-tree-vectorize", "no-tree-loop-distribute-patterns")
#define FOR_LONG_ROWS optimize("tree-loop-vectorize", "tree-loop-distribute-patterns")
#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__SANITIZE_ADDRESS__)
#define AE_HOT __attribute__((target_clones("avx2", "default")))
#define AE_WIDE __attribute__((FOR_LONG_ROWS)) AE_HOT
#else
#define AE_WIDE __attribute__((FOR_LONG_ROWS))
#endif
#endif

#include "../c/core.h"
#include "../c/core/smoothing.h"

#include "batch.h"
#include "records.h"
#include "surroundings.h"
#include "runs.h"
#include "estimates.h"
#include "samples.h"
#include "whole_log.h"
#include "copying.h"

static int batch_init(Batch *b, PyObject *arguments, PyObject *keywords) {
    PyArrayObject *models;
    PyObject *kept[6];
    long long clock[4];
    int checkpoints, keeps_states;
    if (b->runs) {
        PyErr_SetString(PyExc_RuntimeError, "it has been started already");
        return -1;
    }
    if (!PyArg_ParseTuple(arguments, "(O!O)O!O!O!O!ip(OLLLL)", &PyArray_Type, &models, kept,
                          &PyDict_Type, kept + 1, &PyTuple_Type, kept + 2, &PyDict_Type, kept + 3,
                          &PyTuple_Type, kept + 4, &checkpoints, &keeps_states, kept + 5, clock,
                          clock + 1, clock + 2, clock + 3))
        return -1;
    if (PyArray_ITEMSIZE(models) != sizeof(ae_model)) {
        PyErr_SetString(PyExc_ImportError, "the C core is out of date; install the package again");
        return -1;
    }
    b->model = Py_BuildValue("OO", models, kept[0]);
    b->sources = Py_NewRef(kept[1]);
    b->names = Py_NewRef(kept[2]);
    b->error_sizes = Py_NewRef(kept[3]);
    b->types = Py_NewRef(kept[4]);
    b->tabulate = Py_NewRef(kept[5]);
    b->node_ns = clock[0];
    b->nodes = clock[1];
    b->unix_from_ns = clock[2];
    b->epoch_ns = clock[3];
    b->has_axis = PyArray_NDIM(models);
    b->count = PyArray_SIZE(models);
    b->keeps_states = keeps_states;
    if (b->model && build_runs(b, PyArray_BYTES(models),
                               b->has_axis ? PyArray_STRIDE(models, 0) : 0, checkpoints))
        return 0;
    PyErr_NoMemory();
    return -1;
}

static int batch_traverse(Batch *b, visitproc visit, void *arg) {
    Py_VISIT(b->tabulate);
    Py_VISIT(b->describe);
    Py_VISIT(b->on_final);
    return 0;
}

static int batch_clear(Batch *b) {
    Py_CLEAR(b->tabulate);
    Py_CLEAR(b->describe);
    Py_CLEAR(b->on_final);
    return 0;
}

static void batch_dealloc(Batch *b) {
    PyObject_GC_UnTrack(b);
    batch_clear(b);
    free_runs(b);
    EACH(i, 3) Py_XDECREF(b->blocks[i].table);
    Py_XDECREF(b->model);
    Py_XDECREF(b->sources);
    Py_XDECREF(b->names);
    Py_XDECREF(b->error_sizes);
    Py_XDECREF(b->types);
    Py_XDECREF(b->picks);
    Py_TYPE(b)->tp_free(b);
}

static bool emit_finals(Batch *b, int64_t past) {
    if (b->picks) return gather_finals(b, past) || PyErr_NoMemory();
    while (b->on_final && b->on_final != Py_None && b->emitted < past) {
        PyObject *estimate = estimate_at_step(b, b->emitted++);
        PyObject *result = estimate && estimate != Py_None
                               ? PyObject_CallOneArg(b->on_final, estimate)
                               : Py_XNewRef(estimate);
        Py_XDECREF(estimate);
        Py_XDECREF(result);
        if (!result) return false;
    }
    b->emitted = past;
    return true;
}

static PyObject *file_plain(Batch *b, PyObject *const *arguments, Py_ssize_t count) {
    if (count != 2 || !PyTuple_Check(arguments[0]))
        return PyErr_Format(PyExc_TypeError, "it takes a tuple and a reach");
    ae_ns reach_ns = PyLong_AsLongLong(arguments[1]);
    Py_ssize_t filed = 0;
    BEGIN(b);
    while (filed < PyTuple_GET_SIZE(arguments[0]) &&
           file_object(b, PyTuple_GET_ITEM(arguments[0], filed), &reach_ns) == FILED)
        filed++;
    return finished(b, PyLong_FromSsize_t(filed));
}

static PyObject *file_checked(Batch *b, PyObject *given) {
    BEGIN(b);
    outcome result = file_object(b, given, NULL);
    return finished(b, Py_NewRef(result == UNUSUAL ? Py_None
                                 : result == FILED ? Py_True
                                                   : Py_False));
}

static PyObject *place(Batch *b, PyObject *stamp) {
    ae_ns stamp_ns = PyLong_AsLongLong(stamp);
    BEGIN(b);
    if (!PyErr_Occurred() && place_all(b, stamp_ns) < 0) PyErr_NoMemory();
    return finished(b, Py_NewRef(Py_None));
}

static PyObject *replay_all(Batch *b, PyObject *unused) {
    BEGIN(b);
    RUNS(t, b) replay(t);
    return finished(b, Py_NewRef(Py_None));
}

static PyObject *get_estimate(Batch *b, void *unused) {
    if (!is_free(b)) return NULL;
    return lead(b)->dirty ? estimate_at_step(b, lead(b)->count - 1) : Py_NewRef(Py_None);
}

static PyObject *advance_all(Batch *b, PyObject *kept) {
    ae_ns kept_ns = kept == Py_None ? INT64_MAX : PyLong_AsLongLong(kept);
    BEGIN(b);
    advance_runs(b, kept_ns);
    b->busy = false;
    return PyErr_Occurred() || !emit_finals(b, least_settled(b)) ? NULL : get_estimate(b, NULL);
}

static PyObject *estimate_at(Batch *b, PyObject *stamp) {
    if (!is_free(b)) return NULL;
    for (int64_t step = lead(b)->count - 1; step >= b->emitted; step--) {
        PyObject *own = PyLong_FromLongLong(epoch_at(lead(b), step)->stamp_ns);
        int equal = own ? PyObject_RichCompareBool(own, stamp, Py_EQ) : -1;
        Py_XDECREF(own);
        if (equal) return equal < 0 ? NULL : estimate_at_step(b, step);
    }
    Py_RETURN_NONE;
}

static PyObject *take_back(Batch *b, PyObject *from) {
    ae_ns from_ns = PyLong_AsLongLong(from);
    BEGIN(b);
    PyObject *names = PyList_New(0);
    int64_t count = lead(b)->count;
    for (;
         names && count - 1 > least_settled(b) && epoch_at(lead(b), count - 1)->stamp_ns >= from_ns;
         count--)
        EACH_OF(s, epoch_at(lead(b), count - 1)->sampled)
            PyList_Append(names, PyTuple_GET_ITEM(b->names, s));
    RUNS(t, b) {
        t->count = count;
        mark_dirty(t, t->settled);
        replay(t);
    }
    return finished(b, names);
}

static PyObject *clear(Batch *b, PyObject *unused) {
    if (!is_free(b) || !emit_finals(b, lead(b)->count)) return NULL;
    RUNS(t, b) clear_timeline(t);
    b->emitted = 0;
    Py_RETURN_NONE;
}

/* By run and sensor: the samples used, rejected and invalid, the run's recoveries, the blocks that
 * its second filter adds, and their bias's sigma. */
static PyObject *tallies(Batch *b, PyObject *unused) {
    if (!b->records.bytes && !is_free(b)) return NULL;
    npy_intp shape[3] = {b->count, lead(b)->model->sensor_count, 6};
    PyObject *array = PyArray_SimpleNew(2 + b->has_axis, shape + !b->has_axis, NPY_DOUBLE);
    double *out = array ? PyArray_DATA((PyArrayObject *)array) : NULL;
    if (array)
        RUNS(t, b)
            EACH(s, t->model->sensor_count) {
                ae_counts counts = counts_of(t, s);
                *out++ = (double)counts.used;
                *out++ = (double)counts.rejected;
                *out++ = (double)counts.invalid;
                *out++ = (double)t->first->recoveries;
                *out++ = t->has_usual ? t->usual[s].blocks : 0;
                *out++ = t->usual[s].bias_sigma;
            }
    return array;
}

static PyObject *rhythm(Batch *b, PyObject *index) {
    long s = PyLong_AsLong(index);
    if (!is_free(b)) return NULL;
    if (s < 0 || s >= lead(b)->model->sensor_count)
        return PyErr_Format(PyExc_IndexError, "no such sensor");
    const ae_trace *trace = &lead(b)->first->channels[s]->trace;
    return Py_BuildValue("LdLd", (long long)trace->samples, trace->period,
                         (long long)heard_ns(trace, 0), timeout_of(trace, 0));
}

/* What attitude.h needs, to fix the size of the memory for this model. */
static PyObject *needs(Batch *b, PyObject *unused) {
    if (!is_free(b)) return NULL;
    const ae_timeline *t = lead(b);
    long state = 0, work = 0, heard = 0, states = 0;
    EACH(which, 1 + (t->second != NULL)) {
        ae_pipeline *p = which ? t->second : t->first;
        int size = belief_size(p->motion->size), other = fallback_size(p),
            slots = hypothesis_count(p->motion);
        int n = p->motion->size, standing = p->fallback_motion ? p->fallback_motion->size : 0;
        state += size * (1 + (slots ? 2 : 0) + bank_count(p->motion)) + other +
                 6 * slots * t->model->sensor_count +
                 (is_strapdown(p->motion) ? error_estimates(p->motion, p->motion, NULL, NULL) : 0);
        work += 6 * (n + standing) + 2 * size + other + (size > other ? size : other) +
                (which ? 0 : error_estimates(p->motion, p->motion, NULL, NULL));
        EACH(s, t->model->sensor_count) work += cell_reals(t->model->sensors + s);
        heard += slots ? transfer(p->motion, &p->work->interval, NULL, true, true) : 0;
        states = n > states ? n : states;
        states = standing > states ? standing : states;
    }
    return Py_BuildValue("{sl si sl sl sl si}", "states", states, "sample_reals",
                         t->input_offset + t->model->input_count - 9 * t->model->sensor_count,
                         "state_reals", state, "work_reals", work, "heard_reals", heard, "filters",
                         1 + (t->second != NULL));
}

static PyObject *get_offsets(Batch *b, void *unused) {
    if (!is_free(b)) return NULL;
    const Record *at = &b->at;
    PyObject *residuals = PyDict_New();
    EACH_OF(s, updating_sensors(lead(b)->first->motion))
        put(&residuals, PyTuple_GET_ITEM(b->names, s), PyLong_FromLong(at->residuals[s]));
#define PART(name) #name, at->name
    return Py_BuildValue("{si si si si si si si si si si si si si si si si si si si sN}",
                         PART(has_estimate), PART(observed), PART(warnings), PART(attitude),
                         PART(rate), PART(bias), PART(torque), PART(dipole), PART(covariance),
                         PART(errors), PART(joined), PART(is_open), PART(stale), PART(adopted),
                         PART(recoveries), PART(belief), PART(interval), PART(outputs), PART(size),
                         "residuals", residuals);
}

static PyObject *get_newest(Batch *b, void *unused) {
    if (!is_free(b)) return NULL;
    return lead(b)->count ? PyLong_FromLongLong(newest_ns(lead(b))) : Py_NewRef(Py_None);
}

static PyObject *get_earliest(Batch *b, void *unused) {
    return is_free(b) ? PyLong_FromLongLong(lead(b)->earliest_ns) : NULL;
}

static int set_earliest(Batch *b, PyObject *stamp, void *unused) {
    ae_ns stamp_ns = PyLong_AsLongLong(stamp);
    if (PyErr_Occurred() || !is_free(b)) return -1;
    RUNS(t, b) t->earliest_ns = stamp_ns;
    return 0;
}

static PyObject *get_lengths(Batch *b, void *unused) {
    unsigned lengths = 0;
    if (!is_free(b)) return NULL;
    RUNS(t, b) lengths |= t->lengths;
    return PyLong_FromUnsignedLong(lengths);
}

#define METHOD(name, function, flags) {name, (PyCFunction)(void (*)(void))function, flags, NULL}

static PyMethodDef methods[] = {
    METHOD("file_plain", file_plain, METH_FASTCALL),
    METHOD("file", file_checked, METH_O),
    METHOD("place", place, METH_O),
    METHOD("replay", replay_all, METH_NOARGS),
    METHOD("advance", advance_all, METH_O),
    METHOD("estimate_at", estimate_at, METH_O),
    METHOD("take_back", take_back, METH_O),
    METHOD("clear", clear, METH_NOARGS),
    METHOD("tallies", tallies, METH_NOARGS),
    METHOD("rhythm", rhythm, METH_O),
    METHOD("gather", gather_picks, METH_O),
    METHOD("take_finals", take_finals, METH_NOARGS),
    METHOD("feed", feed, METH_VARARGS),
    METHOD("smooth", smooth_records, METH_O),
    METHOD("copy_from", copy_from, METH_O),
    METHOD("needs", needs, METH_NOARGS),
    {NULL, NULL, 0, NULL},
};

static PyGetSetDef properties[] = {
    {"estimate", (getter)get_estimate, NULL, NULL, NULL},
    {"newest_ns", (getter)get_newest, NULL, NULL, NULL},
    {"earliest_ns", (getter)get_earliest, (setter)set_earliest, NULL, NULL},
    {"lengths", (getter)get_lengths, NULL, NULL, NULL},
    {"offsets", (getter)get_offsets, NULL, NULL, NULL},
    {NULL, NULL, NULL, NULL, NULL},
};

static PyMemberDef members[] = {
    {"on_final", T_OBJECT, offsetof(Batch, on_final), 0, NULL},
    {"describe", T_OBJECT, offsetof(Batch, describe), 0, NULL},
    {NULL, 0, 0, 0, NULL},
};

static PyTypeObject batch_type = {
    PyVarObject_HEAD_INIT(NULL, 0).tp_name = "attitude_estimation.compiled._core.Batch",
    .tp_basicsize = sizeof(Batch),
    .tp_flags = Py_TPFLAGS_DEFAULT | Py_TPFLAGS_HAVE_GC,
    .tp_new = PyType_GenericNew,
    .tp_init = (initproc)batch_init,
    .tp_dealloc = (destructor)batch_dealloc,
    .tp_traverse = (traverseproc)batch_traverse,
    .tp_clear = (inquiry)batch_clear,
    .tp_methods = methods,
    .tp_getset = properties,
    .tp_members = members,
};

static struct PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "_core", .m_size = -1};

PyMODINIT_FUNC PyInit__core(void) {
    import_array();
    PyObject *module = PyModule_Create(&definition);
    if (module && (PyModule_AddType(module, &batch_type) < 0 ||
                   PyModule_AddIntMacro(module, AE_SENSORS) < 0 ||
                   PyModule_AddIntMacro(module, AE_GYROS) < 0 ||
                   PyModule_AddIntMacro(module, AE_STATES) < 0 ||
                   PyModule_AddIntMacro(module, AE_INPUTS) < 0 ||
                   PyModule_AddIntMacro(module, AE_COUPLINGS) < 0))
        Py_CLEAR(module);
    return module;
}
