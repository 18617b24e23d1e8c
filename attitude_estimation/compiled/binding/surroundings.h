/* Answers the core from the tables of Python's `Surroundings`. */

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
