/* The Kalman algebra. A covariance `p` is n by n, row by row, and begins with the attitude's.
 *
 * Every change is of three rows, or of rank three, so that a step takes n^2 operations, not n^3.
 */

#define LEAST_VARIANCE R(1e-14) /* a sensor without noise would leave nothing to factorise */

/* Three rows by the state, such as a Jacobian. Past its `width` it is zero, and is not read. */
typedef struct {
    real e[3][AE_STATES];
} rows;

/* The leading rows of a transition, in threes. The others are those of the identity. */
typedef struct {
    int blocks, width;
    rows top[AE_HAS_RIGID_BODY || AE_HAS_SINGER ? 3 : 1];
} transition;

static inline matrix block_at(const real *p, int n, int row, int col) {
    matrix m;
    EACH(i, 3)
        EACH(j, 3) m.e[i][j] = p[(row + i) * n + col + j];
    return m;
}

static inline void add_block(real *p, int n, int row, matrix m) {
    EACH(i, 3)
        EACH(j, 3) p[(row + i) * n + row + j] += m.e[i][j];
}

static inline void add_variance(real *p, int n, int row, real variance) {
    EACH(i, 3) p[(row + i) * (n + 1)] += variance;
}

static inline real variance_at(const real *p, int n, int row) {
    return p[row * (n + 1)] + p[(row + 1) * (n + 1)] + p[(row + 2) * (n + 1)];
}

static inline void clear_rows(rows *h, int width) {
    EACH(j, width)
        EACH(i, 3) h->e[i][j] = 0;
}
static inline vector column_at(const rows *h, int j) {
    return vector_of(h->e[0][j], h->e[1][j], h->e[2][j]);
}
static inline void set_column(rows *h, int j, vector v) {
    EACH(i, 3) h->e[i][j] = v.e[i];
}
static inline void add_column(rows *h, int j, vector v) {
    EACH(i, 3) h->e[i][j] += v.e[i];
}
static inline void set_columns(rows *h, int first, matrix m) {
    EACH(j, 3) set_column(h, first + j, column(m, j));
}

static inline matrix columns_at(const rows *h, int first) {
    return block_at(h->e[0], AE_STATES, 0, first);
}

static inline void premultiply(matrix m, rows *h, int first, int past) {
    for (int j = first; j < past; j++) set_column(h, j, transform(m, column_at(h, j)));
}

static inline vector applied(const rows *h, const real *values, int width) {
    vector total = ZERO;
    EACH(j, width) total = add_scaled(total, column_at(h, j), values[j]);
    return total;
}

/* A B' */
INLINE matrix inner(const rows *a, const rows *b, int width) {
    matrix m = eye(0);
    EACH(k, width)
        EACH(i, 3)
            EACH(j, 3) m.e[i][j] += a->e[i][k] * b->e[j][k];
    return m;
}

INLINE void multiply_rows_of(rows *restrict out, const rows *h, int width, const real *restrict p,
                             int n) {
    real a = h->e[0][0], b = h->e[1][0], c = h->e[2][0];
    EACH(j, n) {
        out->e[0][j] = a * p[j];
        out->e[1][j] = b * p[j];
        out->e[2][j] = c * p[j];
    }
    for (int k = 1; k < width; k++) {
        a = h->e[0][k];
        b = h->e[1][k];
        c = h->e[2][k];
        if (n > 6 && a == 0 && b == 0 && c == 0) continue;
        EACH(j, n) {
            real x = p[k * n + j];
            out->e[0][j] += a * x;
            out->e[1][j] += b * x;
            out->e[2][j] += c * x;
        }
    }
}

/* H P */
AE_HOT static void multiply_rows(rows *out, const rows *h, int width, const real *p, int n) {
    if (n == 6) multiply_rows_of(out, h, width, p, 6);
    else multiply_rows_of(out, h, width, p, n);
}

/* H P H' */
static matrix project_rows(const rows *h, int width, const real *p, int n) {
    rows hp;
    multiply_rows(&hp, h, width, p, n);
    return symmetric(inner(&hp, h, width));
}

/* P -= U' V */
INLINE void subtract_product(real *restrict p, int n, const rows *restrict u,
                             const rows *restrict v) {
    EACH(i, n) {
        real a = u->e[0][i], b = u->e[1][i], c = u->e[2][i];
        EACH(j, n) p[i * n + j] -= a * v->e[0][j] + b * v->e[1][j] + c * v->e[2][j];
    }
}

INLINE void symmetrise(real *p, int n) {
    EACH(i, n)
        EACH(j, i) p[i * n + j] = p[j * n + i] = (p[i * n + j] + p[j * n + i]) / 2;
#ifdef AE_FLOAT /* what rounding may have taken, so that it stays positive */
    EACH(i, n) p[i * (n + 1)] *= 1 + 2 * ROUNDING;
#endif
}

INLINE void joseph_of(real *p, int n, const rows *gain, const rows *h, int width, const rows *hp,
                      const matrix *noise) {
    rows rest;
    subtract_product(p, n, hp, gain);
    multiply_rows_of(&rest, h, width, p, n);
    EACH(i, 3)
        EACH(j, n) {
            rest.e[i][j] -= noise->e[i][0] * gain->e[0][j] + noise->e[i][1] * gain->e[1][j] +
                            noise->e[i][2] * gain->e[2][j];
        }
    subtract_product(p, n, gain, &rest);
    symmetrise(p, n);
}

/* (I - K H) P (I - K H)' + K R K', from K' and H P. One factor at a time keeps small variances. */
AE_HOT static void joseph(real *p, int n, const rows *gain, const rows *h, int width,
                          const rows *hp, const matrix *noise) {
    if (n == 6 && width == 3) joseph_of(p, 6, gain, h, 3, hp, noise);
    else joseph_of(p, n, gain, h, width, hp, noise);
}

/* The lower square root, in place. False if a direction has no variance left. */
INLINE bool cholesky(real *m, int n) {
    EACH(j, n) {
        real pivot = m[j * n + j] - sum_of_squares(m + j * n, j);
        if (!(pivot > R(1e-15) * m[j * n + j])) return false;
        m[j * n + j] = root(pivot);
        for (int i = j + 1; i < n; i++) {
            EACH(k, j) m[i * n + j] -= m[i * n + k] * m[j * n + k];
            m[i * n + j] /= m[j * n + j];
        }
    }
    return true;
}

/* The inverse of a covariance's square root, which keeps digits that its own inverse would lose. */
static inline matrix whitening(matrix covariance) {
    real l[9];
    EACH(i, 3) store(l + 3 * i, load(covariance.e[i]));
    if (!cholesky(l, 3)) return eye(UNKNOWN);
    real a = 1 / l[0], b = 1 / l[4], c = 1 / l[8], ba = -l[3] * a * b;
    return (matrix){{{a, 0, 0}, {ba, b, 0}, {-(l[6] * a + l[7] * ba) * c, -l[7] * b * c, c}}};
}

/* Judges `fit->value` and `fit->noise`. If there is a `correction` and the fit passes the gate,
 * that gains the update's, and `p` is updated. */
INLINE void kalman_update_of(real *p, int n, const rows *h, int width, real nis_limit,
                             ae_residual *fit, real *correction) {
    rows hp, gain;
    multiply_rows_of(&hp, h, width, p, n);
    fit->covariance = sum(symmetric(inner(&hp, h, width)), fit->noise);
    matrix whiten = whitening(fit->covariance), back = transposed(whiten);
    fit->nis = square(transform(whiten, fit->value));
    fit->used = fit->nis < nis_limit;
    if (!fit->used || !correction) return;
    EACH(j, n) {
        vector k = transform(back, transform(whiten, column_at(&hp, j)));
        set_column(&gain, j, k);
        correction[j] += dot(k, fit->value);
    }
    joseph(p, n, &gain, h, width, &hp, &fit->noise);
}

AE_HOT static void kalman_update(real *p, int n, const rows *h, int width, real nis_limit,
                                 ae_residual *fit, real *correction) {
    if (n == 6 && width == 3) kalman_update_of(p, 6, h, 3, nis_limit, fit, correction);
    else kalman_update_of(p, n, h, width, nis_limit, fit, correction);
}

INLINE void propagate_of(real *p, int n, const rows *top, int blocks, int width, rows *moved) {
    EACH(b, blocks) multiply_rows_of(moved + b, top + b, width, p, n);
    EACH(b, blocks) {
        EACH(i, 3)
            for (int j = 3 * blocks; j < n; j++) {
                p[(3 * b + i) * n + j] = p[j * n + 3 * b + i] = moved[b].e[i][j];
            }
        EACH(c, b + 1) {
            matrix m = inner(moved + b, top + c, width);
            EACH(i, 3)
                EACH(j, b == c ? i + 1 : 3) {
                    p[(3 * b + i) * n + 3 * c + j] = p[(3 * c + j) * n + 3 * b + i] = m.e[i][j];
                }
        }
    }
}

/* F P F' */
AE_HOT static void propagate(real *p, int n, const transition *f) {
    transition moved;
    if (n == 6 && f->blocks == 1) propagate_of(p, 6, f->top, 1, 6, moved.top);
    else propagate_of(p, n, f->top, f->blocks, f->width, moved.top);
}

/* Into the body axes that a correction leads to, so that an unobserved axis stays unobserved. */
AE_HOT static void reset_covariance(real *p, int n, vector rotvec) {
    rows back, moved;
    set_columns(&back, 0, into_rotated(rotvec));
    if (n == 6) propagate_of(p, 6, &back, 1, 3, &moved);
    else propagate_of(p, n, &back, 1, 3, &moved);
}

/* The transition over a rotation, from the one that holds for a body at rest. */
static inline void turn_transition(transition *f, vector rotvec) {
    premultiply(right_jacobian(rotvec), f->top, 3, f->width);
    set_columns(f->top, 0, into_rotated(rotvec));
}

/* The covariance of the small rotation that a vector's noise gives it. No noise turns a vector
 * about itself: that axis gets the mean variance, which keeps the matrix invertible. */
static inline matrix direction_noise(vector v, matrix covariance) {
    vector direction = unit(v);
    matrix turned, along = outer(scaled(direction, trace_of(covariance) / 3), direction);
    EACH(i, 3) store(covariance.e[i], cross(direction, load(covariance.e[i])));
    EACH(i, 3) store(turned.e[i], cross(direction, column(covariance, i)));
    return plus_eye(times(symmetric(sum(turned, along)), 1 / square(v)), LEAST_VARIANCE);
}
