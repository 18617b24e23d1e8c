/* Finds the rotation about a single vector, from how that vector's reference moves.
 *
 * One linearised filter cannot: half a turn off looks much like no turn at all. While that angle is
 * unknown, the filter runs from several guesses of it at once.
 */

#define CAUTION 3 /* real errors last for many samples, so each says less than its sigma claims */

/* Where a search begins and ends. A wrong heading costs more where it spoils errors too. */
static inline real unknown_from(const ae_motion *motion) {
    return is_imperfect(motion) ? R(0.2) : R(0.7);
}
static inline real known_under(const ae_motion *motion) {
    return is_imperfect(motion) ? R(0.01) : COARSE_VARIANCE;
}

static inline real *banked(const ae_pipeline *p, int index) {
    return p->bank + index * belief_size(p->motion->size);
}

/* Returns the variances, least first. The largest component of each axis is positive. */
static vector principal_axes(matrix covariance, matrix *axes) {
    double m[4][4];
    vector variances;
    EACH(i, 3)
        EACH(j, 3) m[i][j] = is_finite(trace_of(covariance)) ? covariance.e[i][j] : R(i == j);
    eigensystem system = eigen(m, 3);
    EACH(j, 3) {
        double largest = 0;
        EACH(i, 3)
            largest = fabs(system.vectors[i][j]) > fabs(largest) ? system.vectors[i][j] : largest;
        EACH(i, 3)
            axes->e[i][j] = (real)(largest < 0 ? -system.vectors[i][j] : system.vectors[i][j]);
        variances.e[j] = (real)system.values[j];
    }
    return variances;
}

/* In the principal axes: about the least known, or where a large bias hides even which way the
 * vector points, across it and all over a sphere. */
static vector guessed_rotation(int guess, bool of_tilt) {
    static const short turns[AE_GUESSES] = {0, 1, -1, 2, -2, 3, -3, 4};
    static const short tilts[AE_GUESSES] = {0, 72, 72, 72, 112, 112, 112, 180},
                       ways[AE_GUESSES] = {0, 0, 2, 4, 1, 3, 5, 0};
    if (!of_tilt) return vector_of(0, 0, R(turns[guess]) * R(44.9) * PI / 180);
    real way = R(ways[guess]) * PI / 3;
    return scaled(vector_of(MATH(cos)(way), MATH(sin)(way), 0), R(tilts[guess]) * PI / 180);
}

/* A sensor's errors are tied to the attitude, and move by its chord. */
static void spread_with_errors(ae_pipeline *p, vector variances, matrix axes) {
    const ae_motion *motion = p->motion;
    const ae_interval *interval = &p->work->interval;
    int n = motion->size;
    unsigned curved = curved_sensors(motion, p->belief, interval);
    real correction[AE_STATES];
    rows gains, spent;
    p->of_tilt = variances.e[0] > unknown_from(motion);
    EACH(j, n)
        EACH(i, 3) {
            gains.e[i][j] =
                dot(load(COVARIANCE(motion, p->belief) + j * n), column(axes, i)) / variances.e[i];
            spent.e[i][j] =
                p->of_tilt == (i < 2) ? gains.e[i][j] * (variances.e[i] - LINEAR_VARIANCE) : 0;
        }
    EACH(g, AE_GUESSES) {
        vector rotation = guessed_rotation(g, p->of_tilt);
        real *guess = banked(p, g);
        subtract_product(COVARIANCE(motion, guess), n, &gains, &spent);
        symmetrise(COVARIANCE(motion, guess), n);
        EACH(j, n) correction[j] = dot(column_at(&gains, j), rotation);
        fold_in(motion, p->belief, curved, guess, correction, interval);
        p->misfits[g] = CAUTION * squared(2 * MATH(sin)(length(rotation) / 2)) /
                        variances.e[p->of_tilt ? 1 : 2];
    }
}

static void spread_guesses(ae_pipeline *p) {
    const ae_motion *motion = p->motion;
    matrix axes;
    vector variances = principal_axes(attitude_covariance(motion, p->belief), &axes),
           axis = column(axes, 2);
    p->searching = true;
    p->of_tilt = false;
    EACH(g, AE_GUESSES) copy_belief(motion, banked(p, g), p->belief);
    if (is_imperfect(motion)) {
        spread_with_errors(p, variances, axes);
        return;
    }
    transition shrink;
    shrink.blocks = 1;
    shrink.width = 6;
    clear_rows(shrink.top, shrink.width);
    set_columns(shrink.top, 0,
                plus_eye(outer(scaled(axis, root(LINEAR_VARIANCE / variances.e[2]) - 1), axis), 1));
    EACH(g, AE_GUESSES) {
        real angle = guessed_rotation(g, false).e[2];
        propagate(COVARIANCE(motion, banked(p, g)), motion->size, &shrink);
        store_quaternion(banked(p, g), plus(attitude_of(p->belief), scaled(axis, angle)));
        p->misfits[g] = CAUTION * squared(angle) / variances.e[2];
    }
}

/* The likeliest guess, with a covariance that holds the others. */
static void merge_guesses(ae_pipeline *p) {
    int n = p->motion->size, best = 0;
    real weights[AE_GUESSES], offset[AE_STATES], total = 0,
                                                 *covariance = COVARIANCE(p->motion, p->belief);
    EACH(g, AE_GUESSES) best = p->misfits[g] < p->misfits[best] ? g : best;
    EACH(g, AE_GUESSES)
        total += weights[g] = MATH(exp)((p->misfits[best] - p->misfits[g]) / (2 * CAUTION));
    copy_belief(p->motion, p->belief, banked(p, best));
    EACH(g, AE_GUESSES) {
        store(offset, minus(attitude_of(banked(p, g)), attitude_of(p->belief)));
        for (int i = 3; i < n; i++) offset[i] = STATES(banked(p, g))[i] - STATES(p->belief)[i];
        EACH(i, n)
            EACH(j, n) covariance[i * n + j] += offset[i] * offset[j] * (weights[g] / total);
    }
}

static void advance_guesses(ae_pipeline *p) {
    ae_motion *motion = p->motion;
    const ae_interval *interval = &p->work->interval;
    real nis_limit = nis_limit_of(p->model), cells[CELL_REALS];
    ae_residual fit;
    fit.cells = cells;
    EACH(g, AE_GUESSES) {
        predict(motion, banked(p, g), interval);
        EACH_IN_TURN(s, interval->observed, motion->gyros) {
            correct(motion, s, &interval->of[s].seen, banked(p, g), interval, nis_limit, true,
                    p->work->spare, &fit);
            p->misfits[g] += lesser(positive_part(fit.nis), nis_limit);
            /* With errors, the guesses differ in how sure they are. */
            if (is_imperfect(motion) && fit.nis >= 0)
                p->misfits[g] += log_det_innovation(sensor_of(motion, s), &fit);
        }
    }
    merge_guesses(p);
    matrix axes;
    real unknown = attitude_variance(motion, p->belief);
    if (p->of_tilt) unknown -= principal_axes(attitude_covariance(motion, p->belief), &axes).e[2];
    p->searching = unknown > known_under(motion);
    p->watch.disturbed = true;
}

/* After the usual update. It starts afresh where something else has moved the filter. */
static void search(ae_pipeline *p) {
    const ae_work *work = p->work;
    p->searching &= !(work->found || work->afresh || work->moved || p->without_gyro);
    if (p->searching) advance_guesses(p);
    if (p->searching || p->without_gyro ||
        !(attitude_variance(p->motion, p->belief) > unknown_from(p->motion)))
        return;
    bool observed = false;
    EACH_OF(s, work->interval.observed & ~p->motion->gyros) observed |= work->residuals[s].used;
    if (observed) spread_guesses(p);
}
