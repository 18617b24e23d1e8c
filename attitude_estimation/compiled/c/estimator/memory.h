/* Shares out memory that the caller owns, and copies the state to and from a checkpoint.
 *
 * There is one state, and a checkpoint is copied back to where it came from, so pointers in it
 * hold. AE_MEMORY in attitude.h adds up what is taken here.
 */

/* It must be zeros at first, and aligned for any type. */
typedef struct {
    unsigned char *bytes;
    size_t used;
} arena;

static void *take(arena *from, size_t count) {
    void *taken = from->bytes + from->used;
    from->used += AE_ROUNDED(count);
    return taken;
}

static real *take_reals(arena *from, int count) { return take(from, (size_t)count * sizeof(real)); }
static inline size_t channel_bytes(const ae_sensor *sensor) {
    return offsetof(ae_channel, trace) + trace_bytes(sensor->width);
}

static ae_motion *take_motion(arena *from, ae_timeline *t, const ae_dynamics *dynamics,
                              const ae_usual *usual) {
    ae_motion *motion = take(from, sizeof *motion);
    int n = lay_out(motion, t->model, dynamics, usual);
    motion->orbit = &t->orbit;
    motion->variance = take_reals(from, 6 * n);
    motion->walk = motion->variance + n;
    motion->decay = motion->walk + n;
    motion->free_effect = motion->decay + n;
    if (!usual) take_priors(motion, NULL);
    return motion;
}

static inline int fallback_size(const ae_pipeline *p) {
    return p->fallback_motion ? belief_size(p->fallback_motion->size) : 0;
}

static inline int cell_reals(const ae_sensor *sensor) {
    return is_cells(sensor) ? sensor->width * (sensor->width + 2) : 0;
}

static int hypothesis_count(const ae_motion *motion) {
    unsigned events[AE_HYPOTHESES];
    return has_monitor(motion) ? list_events(motion, events) : 0;
}

static int bank_count(const ae_motion *motion) {
    int slots = hypothesis_count(motion);
    return motion->model->recovery && !is_strapdown(motion) && slots < AE_GUESSES ? AE_GUESSES
                                                                                  : slots;
}

static ae_work *take_work(arena *from, const ae_pipeline *p, bool is_first) {
    ae_work *work = take(from, sizeof *work);
    int size = belief_size(p->motion->size), other = fallback_size(p);
    work->previous = take_reals(from, size);
    work->predicted = take_reals(from, size);
    work->predicted_fallback = take_reals(from, other);
    work->spare = take_reals(from, size > other ? size : other);
    if (is_first)
        work->errors = take_reals(from, error_estimates(p->motion, p->motion, NULL, NULL));
    if (is_strapdown(p->motion)) work->interval.increment = take(from, sizeof(ae_increment));
    EACH_OF(s, p->motion->sensors)
        work->residuals[s].cells = take_reals(from, cell_reals(sensor_of(p->motion, s)));
    return work;
}

/* What is always in use comes from the first arena, and its length goes into `bytes`. */
static ae_pipeline *take_pipeline(arena *from, arena *seldom, ae_timeline *t,
                                  ae_motion *const motions[2], size_t *bytes) {
    size_t start = from->used;
    ae_pipeline *p = take(from, sizeof *p);
    p->model = t->model;
    p->motion = motions[0];
    p->fallback_motion = motions[1];
    int size = belief_size(p->motion->size), slots = hypothesis_count(p->motion);
    EACH_OF(s, p->motion->sensors) {
        p->channels[s] = take(from, channel_bytes(sensor_of(p->motion, s)));
        p->channels[s]->gyro =
            p->motion->gyros & BIT(s) ? take(from, sizeof(ae_gyro_channel)) : NULL;
    }
    if (is_strapdown(p->motion)) {
        p->ground = take(from, sizeof(ae_ground));
        p->ground->errors = take_reals(from, error_estimates(p->motion, p->motion, NULL, NULL));
    }
    p->belief = take_reals(from, size);
    p->watch.older.belief = take_reals(from, slots ? size : 0);
    p->watch.newer.belief = take_reals(from, slots ? size : 0);
    *bytes = from->used - start;
    p->fallback = take_reals(seldom, fallback_size(p));
    p->watch.offsets = take(seldom, 2 * (size_t)(slots * t->model->sensor_count) * sizeof(vector));
    p->watch.slopes = p->watch.offsets + slots * t->model->sensor_count;
    p->bank = take_reals(seldom, size * bank_count(p->motion));
    return p;
}

static size_t heard_bytes(ae_pipeline *p) {
    if (!has_monitor(p->motion)) return 0;
    return AE_ROUNDED(sizeof(ae_heard) +
                      (size_t)transfer(p->motion, &p->work->interval, NULL, true, true) *
                          sizeof(real));
}

/* Returns the size of a checkpoint. The rings get their records' sizes, but no memory. What is
 * `seldom` used may come from another arena, so that the rest lies close together. Timelines of one
 * layout may share the work space of `sharing`, if they take turns. */
static size_t take_timeline(ae_timeline *t, const ae_model *model, arena *often, arena *seldom,
                            const ae_timeline *sharing) {
    size_t state_bytes = 0;
    t->model = model;
    t->second = NULL;
    t->epochs.size = t->epochs.stride =
        AE_ROUNDED(sizeof(ae_epoch) + (size_t)lay_out_epochs(t) * sizeof(real));
    for (int which = 0; which == 0 || (which == 1 && t->may_learn); which++) {
        arena *from = which ? seldom : often;
        const ae_usual *usual = which ? t->usual : NULL;
        ae_motion *motions[2] = {take_motion(from, t, &model->motion, usual), NULL};
        if (has_fallback_model(model)) motions[1] = take_motion(seldom, t, &model->fallback, usual);
        size_t *bytes = which ? &t->second_bytes : &t->first_bytes;
        ae_pipeline *p = *(which ? &t->second : &t->first) =
            take_pipeline(from, seldom, t, motions, bytes);
        state_bytes +=
            *bytes + (size_t)((seldom->bytes + seldom->used) - (unsigned char *)p->fallback);
        p->work = sharing ? (which ? sharing->second : sharing->first)->work
                          : take_work(seldom, p, !which);
        p->history = t->histories + which;
        p->history->size = p->history->stride = heard_bytes(p);
        if (!which)
            t->may_learn = AE_LEARNS && model->learn_errors && has_monitor(p->motion) &&
                           find_usual_errors(model, NULL, t->usual);
    }
    return state_bytes;
}

/* Returns where the next part goes. */
static unsigned char *copy_part(unsigned char *kept, void *part, size_t count, bool saving) {
    copy_bytes(saving ? kept : part, saving ? part : kept, count);
    return kept + count;
}

/* Only the parts that are in use, which those before them tell. */
static void copy_state(const ae_timeline *t, unsigned char *kept, bool saving) {
    for (int which = 0; which == 0 || (which == 1 && t->first->learning); which++) {
        ae_pipeline *p = which ? t->second : t->first;
        kept = copy_part(kept, p, which ? t->second_bytes : t->first_bytes, saving);
        if (p->has_fallback)
            kept = copy_part(kept, p->fallback, (size_t)fallback_size(p) * sizeof(real), saving);
        if (!p->searching && !p->watch.testing) continue;
        unsigned char *past =
            (unsigned char *)banked(p, p->searching ? AE_GUESSES : p->watch.slots);
        kept = copy_part(kept, p->watch.offsets, (size_t)(past - (unsigned char *)p->watch.offsets),
                         saving);
    }
}
