/* Gives a batch's runs their memory, lets their rings grow, and steps them in turn. */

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
