/* Tells why a value repeats: by chance, because a logger holds it, or because it is stuck.
 *
 * Each coincidence has a surprisal, minus the logarithm of its chance in a sound sensor.
 */

#define TIMEOUT_PERIODS R(5.5)
#define UNLIKELY R(11.512925464970229)   /* a chance of 1e-5 */
#define IMPOSSIBLE R(27.631021115928547) /* 1e-12 */
#define LEAST_SAMPLES 12                 /* that show a noise */
#define ZIGZAG (R(1) / 3)
#define CHANCE_MARGIN 4
#define VALUE_ROUNDING greater(R(1e-12), 8 * ROUNDING)

static inline int recent_count(const ae_trace *trace) {
    return trace->samples < AE_RECENT ? (int)trace->samples : AE_RECENT;
}

/* Where the sample is that so many others have followed. */
static inline int slot(int64_t count, int age) {
    return (int)((uint64_t)(count - 1 - age) % AE_RECENT);
}
static inline ae_ns stamp_aged(const ae_trace *trace, int age) {
    return trace->stamps[slot(trace->samples, age)];
}
static inline real value_aged(const ae_trace *trace, int axis, int age) {
    return trace->axes[axis].recent[slot(trace->samples, age)];
}

static inline bool is_held(const ae_freeze *freeze) { return freeze->hold_evidence > UNLIKELY; }
static inline real stride_of(const ae_freeze *freeze) {
    return is_held(freeze) ? freeze->hold_stride : 1;
}

/* Whether it has just stopped dead. */
static inline bool is_suspect(const ae_axis *axis) {
    return axis->sudden && axis->repeats > 0 && axis->repeats < AE_RECENT;
}

/* The fresh samples that it has missed. */
static real missed_by_freeze(const ae_trace *trace) {
    int32_t most = 0;
    EACH(a, trace->width) {
        const ae_axis *axis = trace->axes + a;
        if ((axis->surprisal > 0 || axis->confirmed) && axis->repeats > most) most = axis->repeats;
    }
    return MATH(floor)(R(most) / stride_of(&trace->freeze));
}

/* About the chance that two are equal, counting `unseen` more equal pairs. Sorts them. */
static real coincidence(real *values, int count, real tolerance, real unseen) {
    int equal = 0;
    sort(values, count);
    EACH(i, count - 1) equal += values[i + 1] - values[i] <= tolerance;
    return 2 * (R(equal) + unseen) / R(count * (count - equal));
}

static bool zigzags(const real *steps, int count) {
    int flips = 0;
    EACH(i, count - 2) flips += (steps[i + 2] - steps[i + 1]) * (steps[i + 1] - steps[i]) < 0;
    return R(flips) > ZIGZAG * R(count - 2);
}

/* Of one repeat of an axis, from the fresh samples of these ages, the oldest first. */
static real surprisal_of(const ae_trace *trace, int axis, const int *ages, int count) {
    if (count < LEAST_SAMPLES) return 0;
    real values[AE_RECENT], mixed[AE_RECENT], steps[AE_RECENT], slopes[AE_RECENT], largest = 0;
    EACH(i, count) {
        values[i] = value_aged(trace, axis, ages[i]);
        mixed[i] = 0;
    }
    EACH(a, trace->width) {
        real weight = MATH(exp)(R(a));
        largest = greater(largest, absolute(value_aged(trace, a, ages[0])));
        EACH(i, count) mixed[i] += value_aged(trace, a, ages[i]) * weight;
    }
    EACH(i, count - 1) {
        steps[i] = values[i + 1] - values[i];
        slopes[i] = steps[i] / (real)(stamp_aged(trace, ages[i + 1]) - stamp_aged(trace, ages[i]));
#ifdef AE_FLOAT /* or their products would underflow */
        slopes[i] *= R(1e9);
#endif
    }
    /* Uneven stamps make a smooth motion zigzag, and jittered ones its slope. */
    if (!zigzags(steps, count - 1) || !zigzags(slopes, count - 1)) return 0;
    /* Second differences show the converter's steps in motion too. */
    EACH(i, count - 2) steps[i] = steps[i + 1] - steps[i];
    real chance = CHANCE_MARGIN * coincidence(steps, count - 2, VALUE_ROUNDING * largest, R(0.25));
    chance = greater(chance, CHANCE_MARGIN * coincidence(values, count, 0, 0));
    /* A driver that mixes the axes hides those steps, but whole values still come back. */
    real whole = CHANCE_MARGIN * coincidence(mixed, count, 0, 0);
    if (whole > 0) chance = greater(chance, MATH(exp)(MATH(log)(whole) / R(trace->width)));
    return -MATH(log)(lesser(chance, 1));
}

/* Where some axes begin to repeat, judges them by the samples before the last. */
static void judge_repeats(ae_trace *trace, const bool *began) {
    int before = recent_count(trace) - 1, ages[AE_RECENT], count = 0;
    EACH(a, trace->width) trace->axes[a].sudden &= !began[a];
    if (trace->samples < trace->freeze.due) return;
    trace->freeze.due = trace->samples + before;
    for (int age = before; age > 0; age--) {
        bool finite = true, any = false, changed = age == before;
        EACH(a, trace->width) {
            real value = value_aged(trace, a, age);
            finite &= is_finite(value);
            any |= value != 0;
            changed = changed || value != value_aged(trace, a, age + 1);
        }
        if (finite && any && changed) ages[count++] = age;
    }
    EACH(a, trace->width) {
        ae_axis *axis = trace->axes + a;
        if (!began[a] && axis->repeats) continue; /* it is judged by what came before it repeated */
        axis->surprisal = surprisal_of(trace, a, ages, count);
        axis->sudden = before >= LEAST_SAMPLES;
        for (int age = 1; age < before; age++)
            axis->sudden &= value_aged(trace, a, age) != value_aged(trace, a, age + 1);
    }
}

/* So many axes changed after so many stamps, perhaps quite unlike a held sample's. */
static void weigh_hold(ae_freeze *freeze, real stamps, int axes, bool unlike) {
    bool regular = stamps <= 2 * freeze->hold_stride && freeze->hold_stride <= 2 * stamps;
    bool fits = stamps > 1 && !unlike && (regular || freeze->hold_evidence == 0);
    /* Each further axis had one chance in so many to step just then. One jump proves nothing. */
    real gain = fits     ? R((axes < 3 ? axes : 3) - 1) * MATH(log)(lesser(stamps, AE_RECENT))
                : unlike ? -UNLIKELY
                         : -UNLIKELY / 2;
    if (!is_held(freeze)) freeze->hold_stride = stamps;
    else if (fits) freeze->hold_stride += (stamps - freeze->hold_stride) / 4;
    freeze->hold_evidence = clamped(freeze->hold_evidence + gain, 0, IMPOSSIBLE);
}

/* Whether `follow_repeats` would change nothing. Coarse axes often repeat once. */
static inline bool repeats_nothing(const ae_trace *trace, const real *value, bool by_axis) {
    if (!trace->samples) return true;
    bool changed = false, as_before = trace->freeze.idle;
    EACH(a, trace->width) {
        real last = value_aged(trace, a, 0);
        bool twice = value[a] == last && last == value_aged(trace, a, trace->samples > 1);
        changed |= value[a] != last;
        as_before &= !by_axis || twice == trace->axes[a].constant;
    }
    return changed && as_before;
}

static void judge_freeze(ae_trace *trace, bool valid, bool by_axis) {
    ae_freeze *freeze = &trace->freeze;
    real plain = 0, evidence = 0;
    bool confirmed = false, lasting = false, held = is_held(freeze);
    EACH(a, trace->width) {
        const ae_axis *axis = trace->axes + a;
        real missed = MATH(floor)(R(axis->repeats) / stride_of(freeze));
        plain += R(axis->repeats) * axis->surprisal;
        evidence += missed * axis->surprisal;
        confirmed |= axis->confirmed;
        lasting |= missed > TIMEOUT_PERIODS && axis->surprisal > 0;
    }
    freeze->dropped = freeze->stuck = false;
    if (confirmed || held || plain > UNLIKELY) {
        bool overdue = R(freeze->whole) > TIMEOUT_PERIODS * freeze->hold_stride;
        freeze->stuck = (lasting && evidence > IMPOSSIBLE) || confirmed ||
                        (overdue && freeze->hold_evidence >= IMPOSSIBLE);
        freeze->dropped = valid && (freeze->stuck || evidence > UNLIKELY ||
                                    (held && freeze->whole > 0 && !overdue));
        if (overdue && !freeze->stuck) freeze->hold_evidence = 0;
        if (freeze->stuck)
            freeze->due = trace->samples + AE_RECENT; /* its fault must not pass for its habit */
    }
    if (!freeze->whole) freeze->recoveries = 0;
    freeze->idle = !freeze->whole && freeze->hold_evidence == 0;
    EACH(a, trace->width) {
        ae_axis *axis = trace->axes + a;
        axis->constant =
            axis->repeats >= AE_RECENT && axis->surprisal == 0 && !axis->confirmed && by_axis;
        freeze->idle &= (axis->repeats > 0) == axis->constant;
    }
}

/* A count that stops short of overflowing. */
static inline int32_t counted(int32_t count, int more) {
    return count < INT32_MAX - 2 ? count + more : count;
}

/* `value` is NaN where it is no reading, which ends nothing: nor does an eclipse. */
static void follow_repeats(ae_trace *trace, const real *value, bool by_axis, bool is_gyro) {
    ae_freeze *freeze = &trace->freeze;
    bool valid = sum_of_squares(value, trace->width) < INF, same[AE_WIDTH], twice[AE_WIDTH],
         began[AE_WIDTH];
    bool any_began = false, came_back = true;
    real last[AE_WIDTH];
    int moved = 0;
    EACH(a, trace->width) {
        last[a] = trace->axes[a].repeats ? trace->axes[a].frozen : value_aged(trace, a, 0);
        moved += value[a] != last[a];
        came_back &= value[a] == trace->axes[a].before_hold;
    }
    EACH(a, trace->width) {
        bool equal = by_axis && value[a] == last[a], going = trace->axes[a].repeats > 0;
        twice[a] = equal && trace->samples > 1 && last[a] == value_aged(trace, a, 1);
        same[a] = (equal && going) || twice[a] || !moved;
        any_began |= began[a] = same[a] && !going;
    }
    if (any_began) judge_repeats(trace, began);
    bool fresh = valid && moved, judged = fresh && (freeze->whole > 0 || freeze->hold_evidence > 0);
    EACH(a, trace->width) {
        ae_axis *axis = trace->axes + a;
        bool kept = same[a] || !valid;
        /* A repeat that ends by itself has shown that the axis can do so. */
        if (!kept && axis->repeats > freeze->whole && !freeze->stuck)
            axis->surprisal = -MATH(log)(lesser(MATH(exp)(-axis->surprisal) + R(1) / AE_RECENT, 1));
        axis->repeats = kept ? counted(axis->repeats, same[a] + (began[a] && twice[a])) : 0;
        axis->confirmed &= kept;
        axis->frozen = valid ? value[a] : last[a];
        if (judged) axis->before_hold = last[a];
    }
    /* A coarse sensor's value comes back, and a rate without noise may step after a rest. */
    if (judged)
        weigh_hold(freeze, R(freeze->whole + 1), moved,
                   came_back || (is_gyro && freeze->whole >= AE_RECENT));
    freeze->whole = fresh ? 0 : counted(freeze->whole, !moved);
    judge_freeze(trace, valid, by_axis);
}
