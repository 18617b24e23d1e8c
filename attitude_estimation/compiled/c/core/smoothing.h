/* Rauch, Tung and Striebel's backward pass, on the rotation group and for any motion model. */

/* Of each variance: a state known exactly must not stop the solver. */
#define RIDGE (ROUNDING * 435)

enum { SMOOTHER_BELIEFS = 5 };

/* A B */
AE_WIDE static void multiply_square(real *restrict out, const real *restrict a,
                                    const real *restrict b, int n) {
    EACH(i, n * n) out[i] = 0;
    EACH(i, n)
        EACH(k, n) {
            real x = a[i * n + k];
            if (x != 0)
                EACH(j, n) out[i * n + j] += x * b[k * n + j];
        }
}

static void transpose(real *m, int n) {
    EACH(i, n)
        EACH(j, i) {
            real x = m[i * n + j];
            m[i * n + j] = m[j * n + i];
            m[j * n + i] = x;
        }
}

/* m = A M A', for a symmetric M */
static void project_square(real *m, const real *a, real *spare, int n) {
    multiply_square(spare, a, m, n);
    transpose(spare, n);
    multiply_square(m, a, spare, n);
}

/* b = inverse(A) b, where A is a covariance, which is spent. The variances span twenty powers of
 * ten, so the system is solved for the correlations. */
AE_WIDE static void solve_square(real *restrict a, real *restrict b, int n) {
    real scale[AE_STATES];
    EACH(i, n) scale[i] = 1 / root(greater(a[i * (n + 1)], root(TINY)));
    EACH(i, n) {
        EACH(j, n) {
            a[i * n + j] *= scale[i] * scale[j];
            b[i * n + j] *= scale[i];
        }
        a[i * (n + 1)] += RIDGE;
    }
    EACH(k, n)
        for (int i = k + 1; i < n; i++) {
            real factor = a[i * n + k] / a[k * (n + 1)];
            for (int j = k; j < n; j++) a[i * n + j] -= factor * a[k * n + j];
            EACH(j, n) b[i * n + j] -= factor * b[k * n + j];
        }
    for (int i = n - 1; i >= 0; i--) {
        for (int k = i + 1; k < n; k++)
            EACH(j, n) b[i * n + j] -= a[i * n + k] * b[k * n + j];
        EACH(j, n) b[i * n + j] /= a[i * (n + 1)];
    }
    EACH(i, n)
        EACH(j, n) b[i * n + j] *= scale[i];
}

/* Revises a filtered belief by `later`, the smoothed one at the end of the interval that follows.
 * `spare` has room for SMOOTHER_BELIEFS beliefs. */
static void smooth(ae_motion *motion, real *belief, const real *later, const ae_interval *interval,
                   real *spare) {
    int n = motion->size, size = belief_size(n);
    real *predicted = spare, *noise = spare + size, *whole = spare + 2 * size,
         *gain = spare + 3 * size, *other = spare + 4 * size;
    real *p = COVARIANCE(motion, belief), *next = COVARIANCE(motion, predicted);
    real error[AE_STATES], correction[AE_STATES], total = 0;
    transition f;
    copy_belief(motion, predicted, belief);
    propagate_belief(motion, predicted, interval, &f);
    fill(noise, n * n, 0);
    add_process_noise(motion, interval, noise);
    if (is_imperfect(motion) && !is_strapdown(motion)) { /* as the filter's own prediction has it */
        copy_reals(other, next, n * n);
        add_curvature_noise(motion, predicted, interval);
        EACH(i, n * n) noise[i] += next[i] - other[i];
    }
    fill(whole, n * n, 0);
    EACH(i, n) {
        if (i < 3 * f.blocks) copy_reals(whole + i * n, f.top[i / 3].e[i % 3], f.width);
        else whole[i * (n + 1)] = kept_share(motion, i, interval->seconds);
    }
    multiply_square(gain, whole, p, n);
    solve_square(next, gain, n);
    transpose(gain, n);

    store(error, minus(attitude_of(later), attitude_of(predicted)));
    for (int i = 3; i < n; i++) error[i] = STATES(later)[i] - STATES(predicted)[i];
    EACH(i, n) {
        correction[i] = 0;
        EACH(j, n) correction[i] += gain[i * n + j] * error[j];
        total += correction[i];
    }
    if (!is_finite(total)) return;

    /* Joseph's form: a difference of covariances could turn negative. */
    copy_reals(next, COVARIANCE(motion, later), n * n);
    reset_covariance(next, n, scaled(load(error), -1));
    EACH(i, n * n) noise[i] += next[i];
    project_square(noise, gain, other, n);
    multiply_square(next, gain, whole, n);
    EACH(i, n)
        EACH(j, n) next[i * n + j] = R(i == j) - next[i * n + j];
    project_square(p, next, other, n);
    EACH(i, n * n) p[i] += noise[i];
    symmetrise(p, n);
    apply_correction(motion, belief, correction);
}

/* Whether the filter came from the last stamp by its model alone. Nothing is carried back past a
 * restart, a recovery, a failed gyro or a moving bias; nor, with errors, past a search. */
static bool is_joined(const ae_pipeline *p) {
    const ae_work *work = p->work;
    bool jumps =
        work->interval.seconds == 0 || p->recoveries != work->were_recoveries || work->overturned;
    bool afresh = work->afresh || (is_imperfect(p->motion) && (work->found || work->coarse));
    return !(jumps || afresh || diagnosis_of(&p->watch) & BIAS_MOVES || p->without_gyro ||
             work->was_without_gyro);
}
