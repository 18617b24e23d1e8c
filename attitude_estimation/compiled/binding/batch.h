/* One timeline of the core for each run of a batch. Only its Python objects need the GIL. */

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
    int joined, is_open, stale, adopted, recoveries, left_out, belief,
        interval; /* if it keeps the states */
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
    int64_t steps;   /* that have been taken, late samples' too */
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

/* Python runs in the middle of a step, for the surroundings, and another thread may then come in.
 */
static bool is_free(const Batch *b) {
    if (b->busy || !b->records.bytes)
        PyErr_SetString(PyExc_RuntimeError,
                        "this estimator is in use; give each thread its own, or a lock");
    return !b->busy && b->records.bytes;
}

/* Ends what began with `busy = true`. It fails if any Python in between did. */
static PyObject *finished(Batch *b, PyObject *result) {
    b->busy = false;
    if (PyErr_Occurred()) Py_CLEAR(result);
    return result;
}

#define BEGIN(b)                                                                                   \
    if (!is_free(b)) return NULL;                                                                  \
    (b)->busy = true
