/* A bank of filters, one for each hypothesis about which sensor is faulty.
 *
 * The first is the incumbent, which gives the estimate. Each challenger differs from it by one
 * event, and its cost is twice the negative log-likelihood of that event and of the samples since,
 * less the incumbent's. The last holds that the sensors which are left out were right.
 */

#define FAULT_RATE R(1e-5) /* per second */
#define DRIFT_RATE R(1e-4)
#define REPAIR_RATE R(1e-2)
#define TOLERATED_OFFSET 1 /* sigma; a sensor that is nearer than this is worth using */
#define OFFSET_SAMPLES 4   /* over which a faulty sensor's offset changes */
#define SCATTER_SAMPLES 12 /* over which its noise is measured */
#define SCATTER_BY_CHANCE R(1.2)
#define OUTLIER_NIS 3  /* for each degree of freedom: what a sample costs that has no pattern */
#define LEAD 6         /* in cost: odds of 20 to 1 */
#define DRIFT_SLACK 20 /* in cost, which a moving bias may fall behind while it is being learnt */
#define LEAP_SHARE R(0.25)
#define BIAS_MOVES BIT(AE_SENSORS)

/* A gyro or an attitude sensor with no other beside it cannot be done without. */
static bool is_dispensable(const ae_motion *motion, int s) {
    unsigned group = motion->gyros & BIT(s) ? motion->gyros : attitude_sensors(motion);
    return is_several(group) || degrees_of_freedom(sensor_of(motion, s)) != 3;
}

/* The event by which each hypothesis differs from the incumbent. Returns how many there are. */
static int list_events(const ae_motion *motion, unsigned events[AE_HYPOTHESES]) {
    int count = 0;
    events[count++] = 0;
    EACH_IN_TURN(s, motion->sensors, attitude_sensors(motion))
        if (is_dispensable(motion, s)) events[count++] = BIT(s);
    events[count++] = BIAS_MOVES;
    events[count++] = 0;
    return count;
}

static inline vector *offsets_of(const ae_pipeline *p, int slot) {
    return p->watch.offsets + slot * p->model->sensor_count;
}
static inline vector *slopes_of(const ae_pipeline *p, int slot) {
    return p->watch.slopes + slot * p->model->sensor_count;
}

static real event_cost(unsigned event, unsigned faults, real seconds) {
    real rate = event & BIAS_MOVES ? DRIFT_RATE : event & faults ? FAULT_RATE : REPAIR_RATE;
    return -2 * MATH(log)(rate * clamped(seconds, R(0.1), 10));
}

/* As if its event had only just happened to the incumbent. */
static void challenge(ae_pipeline *p, int slot, unsigned event, unsigned faults) {
    const ae_motion *motion = p->motion;
    int n = motion->size, voters = 0;
    real mean = 0, lost = 0, *covariance = COVARIANCE(motion, banked(p, slot));
    copy_belief(motion, banked(p, slot), banked(p, 0));
    EACH_OF(s, motion->sensors) {
        offsets_of(p, slot)[s] = offsets_of(p, 0)[s];
        slopes_of(p, slot)[s] = slopes_of(p, 0)[s];
    }
    EACH_OF(s, attitude_sensors(motion)) {
        real size = square(offsets_of(p, 0)[s]);
        mean += size;
        voters++;
        if (!event && faults & BIT(s)) lost = greater(lost, 4 * size);
    }
    add_variance(covariance, n, 0, lost);
    EACH_OF(s, motion->gyros) {
        real onset =
            event & faults & BIAS_MOVES
                ? drift_onset(&p->channels[s]->gyro->drift, mean / R(voters), sensor_of(motion, s))
                : 0;
        add_variance(covariance, n, motion->layouts[s].row[AE_BIAS],
                     onset + lost / squared(2 * COURSE_S));
    }
    p->watch.faults[slot] = event ? faults : faults & ~attitude_sensors(motion);
}

/* Challengers that have fallen behind start again, or all of them. */
static void renew(ae_pipeline *p, real seconds, bool every) {
    ae_watch *watch = &p->watch;
    unsigned events[AE_HYPOTHESES], gyros = p->motion->gyros;
    watch->slots = list_events(p->motion, events);
    watch->costs[0] = 0;
    for (int slot = 1; slot < watch->slots; slot++) {
        unsigned faults = watch->faults[0] ^ events[slot];
        if ((faults & gyros) == gyros) faults = (faults & ~gyros) | (events[slot] & gyros);
        real cost = event_cost(events[slot], faults, seconds);
        real slack = watch->faults[slot] & ~watch->faults[0] & BIAS_MOVES ? DRIFT_SLACK : LEAD;
        if (!every && watch->costs[slot] < cost + slack && watch->faults[slot] != watch->faults[0])
            continue;
        challenge(p, slot, events[slot], faults);
        watch->costs[slot] = cost;
    }
}

/* The first hypotheses, whose incumbent is that every sensor is sound. */
static void start_hypotheses(ae_pipeline *p, const real *belief, const ae_readings *readings) {
    int g = 0;
    copy_belief(p->motion, banked(p, 0), belief);
    p->watch.faults[0] = 0;
    EACH_OF(s, p->motion->sensors) {
        offsets_of(p, 0)[s] = slopes_of(p, 0)[s] = ZERO;
        p->channels[s]->scatter = 1;
    }
    EACH_OF(s, p->motion->gyros) {
        p->channels[s]->gyro->drift = (ae_drift){readings->rates[g], readings->noises[g], UNKNOWN};
        g++;
    }
    renew(p, readings->seconds, true);
}

static void predict_hypothesis(ae_pipeline *p, int slot, ae_interval *interval, const leap *leaps,
                               real kept) {
    ae_motion *motion = p->motion;
    unsigned faults = p->watch.faults[slot];
    real seconds = interval->seconds, *belief = banked(p, slot),
         *covariance = COVARIANCE(motion, belief);
    EACH_OF(s, motion->gyros) {
        const ae_sensor *gyro = sensor_of(motion, s);
        const ae_drift *drift = &p->channels[s]->gyro->drift;
        vector slope = slopes_of(p, slot)[s] = scaled(slopes_of(p, slot)[s], kept);
        if (!(faults & BIAS_MOVES)) {
            if (!(faults & BIT(s))) p->watch.costs[slot] += LEAD * lesser(leaps[s].ratio, 2);
            continue;
        }
        int row = motion->layouts[s].row[AE_BIAS];
        vector change =
            is_several(motion->gyros) ? ZERO : leaps[s].change; /* one of several is left out */
        add_variance(covariance, motion->size, 0,
                     square(change) * squared(seconds) / 4); /* it came at any time in the step */
        add_variance(covariance, motion->size, row,
                     square(change) * squared(LEAP_SHARE) +
                         drift_walk(drift, slope, gyro) * seconds);
        if (square(change) > 0)
            store(STATES(belief) + row,
                  add(load(STATES(belief) + row), transform(invert(gyro->offset_to_body), change)));
        p->watch.costs[slot] += 2 * lesser(unseen_drift(drift, slope), LEAD) * lesser(seconds, 1);
    }
    interval->left_out = faults & motion->gyros;
    predict(motion, belief, interval);
    interval->left_out = 0;
}

/* A faulty sensor is better than none: a whole fault counts as one sample of its size. */
static void lean(ae_pipeline *p, int s, real *belief, const ae_interval *interval, vector residual,
                 real period) {
    ae_observation wide = interval->of[s].seen;
    ae_residual fit;
    real size = wide.keeps_length ? square(load(wide.value)) : 1;
    wide.noise = plus_eye(wide.noise, or_zero(square(residual) * size) / (REPAIR_RATE * period));
    correct(p->motion, s, &wide, belief, interval, INF, true, p->work->spare, &fit);
}

/* What the incumbent made of a sample, which the challengers go by. */
typedef struct {
    real scale, cost;
} incumbent_fit;

/* The cost of a sample. Moves its sensor's offset, and for the incumbent its scatter. */
static real sample_cost(ae_pipeline *p, int slot, int s, const ae_residual *fit, bool left_out,
                        incumbent_fit *first) {
    const ae_sensor *sensor = sensor_of(p->motion, s);
    real freedoms = R(degrees_of_freedom(sensor)), of_outlier = OUTLIER_NIS * freedoms,
         nis = fit->nis, steady = 0;
    if (has_three_rows(sensor)) {
        vector *offset = offsets_of(p, slot) + s, change = difference(fit->value, *offset);
        steady = normalised_square(fit->covariance, change);
        if (nis >= 0) *offset = add_scaled(*offset, change, R(1) / OFFSET_SAMPLES);
    } else { /* a cell that a shadow darkens alone says nothing of the others */
        int count = sensor->width;
        EACH(c, count)
            steady = greater(
                steady, or_zero(squared(fit->cells[c]) / fit->cells[2 * count + c * (count + 1)]));
        steady = nis = clamped(nis - steady, 0, of_outlier);
    }
    if (!slot) { /* noise that is merely understated speaks for no hypothesis */
        real *scatter = &p->channels[s]->scatter;
        first->scale = greater(*scatter / SCATTER_BY_CHANCE, 1);
        if (fit->used) *scatter += (lesser(steady, nis) / freedoms - *scatter) / SCATTER_SAMPLES;
    }
    real cost = left_out    ? lesser(steady / first->scale, of_outlier) + TOLERATED_OFFSET
                : fit->used ? nis / first->scale
                            : of_outlier + LEAD;
    cost += log_det_innovation(sensor, fit);
    if (!slot) first->cost = cost;
    return cost;
}

static void correct_hypothesis(ae_pipeline *p, int slot, const ae_interval *interval,
                               const real *periods, real slowest, incumbent_fit *incumbent_fits,
                               ae_residual *residuals) {
    ae_motion *motion = p->motion;
    ae_watch *watch = &p->watch;
    real *belief = banked(p, slot), cells[CELL_REALS];
    ae_residual unseen;
    vector biases[AE_SENSORS];
    unseen.cells = cells;
    EACH_OF(s, motion->gyros) biases[s] = load(STATES(belief) + motion->layouts[s].row[AE_BIAS]);
    if (watch->faults[slot] & BIAS_MOVES)
        watch->costs[slot] += lesser(interval->seconds / slowest, 1) * TOLERATED_OFFSET / 2;
    EACH_IN_TURN(s, interval->observed, motion->gyros) {
        ae_residual *fit = residuals && !slot ? residuals + s : &unseen;
        unsigned party = motion->gyros & BIT(s)
                             ? motion->gyros
                             : BIT(s); /* a gyro's residual is the gyros' difference */
        bool own = watch->faults[slot] & BIT(s), left_out = watch->faults[slot] & party;
        correct(motion, s, &interval->of[s].seen, belief, interval, nis_limit_of(p->model),
                !left_out, p->work->spare, fit);
        if (own && watch->faults[0] & BIT(s) & ~motion->gyros && !is_cells(sensor_of(motion, s)))
            lean(p, s, belief, interval, fit->value, periods[s]);
        real cost = sample_cost(p, slot, s, fit, left_out, incumbent_fits + s);
        /* Only the others can say whether it is right to believe a sensor that is left out. */
        if (slot == watch->slots - 1 && watch->faults[0] & party && !left_out)
            cost = incumbent_fits[s].cost + (fit->used ? 0 : LEAD);
        if (fit->nis >= 0) watch->costs[slot] += lesser(periods[s] / slowest, 1) * cost;
        if (left_out) fit->used = fit->nis >= 0 && !own;
        if (left_out && !own) fit->nis = UNKNOWN;
    }
    EACH_OF(s, motion->gyros) {
        vector step = difference(load(STATES(belief) + motion->layouts[s].row[AE_BIAS]), biases[s]);
        slopes_of(p, slot)[s] = add_scaled(slopes_of(p, slot)[s], step, R(1) / COURSE_S);
    }
}

/* One more stamp. `before` holds the last readings, and `residuals` may get the incumbent's. */
static void step_hypotheses(ae_pipeline *p, ae_interval *interval, const ae_readings *before,
                            const real *periods, ae_residual *residuals) {
    ae_watch *watch = &p->watch;
    real kept = MATH(exp)(-interval->seconds / COURSE_S), slowest = 0;
    incumbent_fit incumbent_fits[AE_SENSORS];
    leap leaps[AE_SENSORS];
    ae_readings now = {0};
    int g = 0;
    take_readings(p->motion, interval, &now);
    EACH_OF(s, p->motion->gyros) {
        leaps[s] = follow_drift(&p->channels[s]->gyro->drift, now.rates[g], now.noises[g],
                                before->rates[g], kept);
        g++;
    }
    /* Real errors last, so a fast sensor has no more say than a slow one. */
    EACH_OF(s, attitude_sensors(p->motion)) slowest = greater(slowest, lesser(periods[s], 1));
    EACH(slot, watch->slots) {
        predict_hypothesis(p, slot, interval, leaps, kept);
        correct_hypothesis(p, slot, interval, periods, slowest, incumbent_fits, residuals);
    }
    for (int slot = watch->slots - 1; slot >= 0; slot--) watch->costs[slot] -= watch->costs[0];
}

static void exchange(real *a, real *b, int count) {
    EACH(i, count) {
        real first = a[i];
        a[i] = b[i];
        b[i] = first;
    }
}

/* Makes a challenger that clearly leads the incumbent. True if there was one. */
static bool decide(ae_pipeline *p, real seconds) {
    ae_watch *watch = &p->watch;
    real best = INF, second = INF;
    int winner = 0;
    EACH(slot, watch->slots) {
        if (watch->costs[slot] < best) {
            second = best;
            best = watch->costs[winner = slot];
        } else if (watch->costs[slot] < second) second = watch->costs[slot];
    }
    bool overturned = best < -LEAD && (second - best > LEAD || best < -10 * LEAD);
    if (overturned) {
        unsigned faults = watch->faults[0];
        watch->faults[0] = watch->faults[winner];
        watch->faults[winner] = faults;
        exchange(watch->costs, watch->costs + winner, 1);
        exchange(banked(p, 0), banked(p, winner), belief_size(p->motion->size));
        EACH_OF(s, p->motion->sensors) {
            exchange(offsets_of(p, 0)[s].e, offsets_of(p, winner)[s].e, 3);
            exchange(slopes_of(p, 0)[s].e, slopes_of(p, winner)[s].e, 3);
        }
        EACH(slot, watch->slots) watch->costs[slot] -= best;
    }
    renew(p, seconds, false);
    return overturned;
}

/* The covariance of the attitude that the challengers add, each by its probability. */
static matrix rival_covariance(const ae_pipeline *p) {
    const ae_watch *watch = &p->watch;
    real least = 0, total = 0;
    matrix extra_covariance = eye(0);
    EACH(slot, watch->slots) least = lesser(least, watch->costs[slot]);
    EACH(slot, watch->slots) {
        real odds = MATH(exp)((least - watch->costs[slot]) / 2);
        vector apart = nan_to_zero(minus(attitude_of(banked(p, slot)), attitude_of(banked(p, 0))));
        total += odds;
        if (slot < watch->slots - 1)
            extra_covariance = sum(extra_covariance, times(outer(apart, apart), odds));
    }
    return times(extra_covariance, 1 / total);
}

static inline unsigned diagnosis_of(const ae_watch *watch) {
    return watch->testing ? watch->faults[0] : 0;
}

/* Whether a challenger that blames something else costs less than this. */
static bool is_contested(const ae_watch *watch, real cost) {
    EACH(slot, watch->slots)
        if (watch->faults[slot] & ~watch->faults[0] && watch->costs[slot] < cost) return true;
    return false;
}
