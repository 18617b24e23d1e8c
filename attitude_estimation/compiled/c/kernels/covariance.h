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
    rows top[AE_HAS_RIGID_BODY || AE_HAS_SINGER ? 3 : 1 + AE_HAS_GROUND];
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

/* The usual size gets loops of its own, which are too short to gain by vectors. */
static inline bool is_six(int n) { return UNROLLS && n == 6; }

/* A B', of the columns from `first` on */
INLINE matrix inner(const rows *a, const rows *b, int first, int width) {
    matrix m = outer(column_at(a, first), column_at(b, first));
    for (int k = first + 1; k < width; k++) m = sum(m, outer(column_at(a, k), column_at(b, k)));
    return m;
}

INLINE void multiply_rows_of(rows *restrict out, const rows *restrict h, int first, int width,
                             const real *restrict p, int n) {
    real a = h->e[0][first], b = h->e[1][first], c = h->e[2][first];
    EACH(j, n) {
        out->e[0][j] = a * p[first * n + j];
        out->e[1][j] = b * p[first * n + j];
        out->e[2][j] = c * p[first * n + j];
    }
    for (int k = first + 1; k < width; k++) {
        a = h->e[0][k];
        b = h->e[1][k];
        c = h->e[2][k];
        if (n > 6 && a == 0 && b == 0 && c == 0) continue;
        EACH(j, n) {
            out->e[0][j] += a * p[k * n + j];
            out->e[1][j] += b * p[k * n + j];
            out->e[2][j] += c * p[k * n + j];
        }
    }
}

AE_WIDE static void multiply_wide_rows(rows *out, const rows *h, int first, int width,
                                       const real *p, int n) {
    multiply_rows_of(out, h, first, width, p, n);
}

/* H P, of the columns of H from `first` on */
INLINE void multiply_rows(rows *out, const rows *h, int first, int width, const real *p, int n) {
    if (is_six(n)) multiply_rows_of(out, h, first, width, p, 6);
    else multiply_wide_rows(out, h, first, width, p, n);
}

/* H P H' */
static matrix project_rows(const rows *h, int width, const real *p, int n) {
    rows hp;
    multiply_rows(&hp, h, 0, width, p, n);
    return symmetric(inner(&hp, h, 0, width));
}

INLINE void subtract_product_of(real *restrict p, int n, const rows *restrict u,
                                const rows *restrict v) {
    EACH(i, n) {
        real a = u->e[0][i], b = u->e[1][i], c = u->e[2][i];
        EACH(j, n) p[i * n + j] -= a * v->e[0][j] + b * v->e[1][j] + c * v->e[2][j];
    }
}

AE_WIDE static void subtract_wide_product(real *restrict p, int n, const rows *restrict u,
                                          const rows *restrict v) {
    subtract_product_of(p, n, u, v);
}

/* P -= U' V */
INLINE void subtract_product(real *p, int n, const rows *u, const rows *v) {
    if (is_six(n)) subtract_product_of(p, 6, u, v);
    else subtract_wide_product(p, n, u, v);
}

/* From the upper triangle. */
INLINE void symmetrise(real *p, int n) {
    EACH(i, n)
        EACH(j, i) p[i * n + j] = p[j * n + i];
#ifdef AE_FLOAT /* what rounding may have taken, so that it stays positive */
    EACH(i, n) p[i * (n + 1)] *= 1 + 2 * ROUNDING;
#endif
}

/* (I - K H) P (I - K H)' + K R K', from K' and H P. One factor at a time keeps small variances. */
INLINE void joseph(real *p, int n, const rows *gain, const rows *h, int width, const rows *hp,
                   const matrix *noise) {
    rows rest;
    subtract_product(p, n, hp, gain);
    multiply_rows(&rest, h, 0, width, p, n);
    EACH(i, 3)
        EACH(j, n) {
            rest.e[i][j] -= noise->e[i][0] * gain->e[0][j] + noise->e[i][1] * gain->e[1][j] +
                            noise->e[i][2] * gain->e[2][j];
        }
    /* Above the diagonal, the second factor has shrunk the first's rounding. */
    if (is_six(n))
        EACH(i, 6)
            for (int j = i; j < 6; j++)
                p[i * 6 + j] -= dot(column_at(gain, i), column_at(&rest, j));
    else subtract_product(p, n, gain, &rest);
    symmetrise(p, n);
}

/* The lower square root, in place. False if a direction has no variance left. */
static bool cholesky(real *m, int n) {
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

/* A covariance as L D L', which keeps digits that its inverse would lose. */
typedef struct {
    real yx, zx, zy;   /* under the diagonal of L */
    vector precisions; /* the inverse of D; NaN if a direction has no variance left */
} factors;

static inline factors factorised(matrix m) {
    real first = 1 / m.e[0][0], yx = m.e[1][0] * first, zx = m.e[2][0] * first;
    real y = m.e[1][1] - yx * m.e[1][0], tied = m.e[2][1] - zx * m.e[1][0], second = 1 / y;
    real zy = tied * second, z = m.e[2][2] - zx * m.e[2][0] - zy * tied;
    bool positive = m.e[0][0] > 0 && y > R(1e-15) * m.e[1][1] && z > R(1e-15) * m.e[2][2];
    return (factors){yx, zx, zy, positive ? vector_of(first, second, 1 / z) : all(UNKNOWN)};
}

/* The inverse of that covariance, times a vector. */
static inline vector weighed_by(factors f, vector v) {
    real y = v.e[1] - f.yx * v.e[0], z = (v.e[2] - f.zx * v.e[0] - f.zy * y) * f.precisions.e[2];
    y = y * f.precisions.e[1] - f.zy * z;
    return vector_of(v.e[0] * f.precisions.e[0] - f.yx * y - f.zx * z, y, z);
}

static real normalised_square(matrix covariance, vector v) {
    return dot(v, weighed_by(factorised(covariance), v));
}

static real log_determinant(matrix covariance) {
    vector precisions = factorised(covariance).precisions;
    return -MATH(log)(precisions.e[0]) - MATH(log)(precisions.e[1]) - MATH(log)(precisions.e[2]);
}

/* Judges `fit->value` and `fit->noise`. If there is a `correction` and the fit passes the gate,
 * that gains the update's, and `p` is updated. */
INLINE void kalman_update_of(real *p, int n, const rows *h, int width, real nis_limit,
                             ae_residual *fit, real *correction) {
    rows hp, gain;
    multiply_rows(&hp, h, 0, width, p, n);
    fit->covariance = mirrored(sum(inner(&hp, h, 0, width), fit->noise));
    factors spread = factorised(fit->covariance);
    fit->nis = absolute(dot(fit->value, weighed_by(spread, fit->value)));
    fit->used = fit->nis < nis_limit;
    if (!fit->used || !correction) return;
    EACH(j, n) {
        vector k = weighed_by(spread, column_at(&hp, j));
        set_column(&gain, j, k);
        correction[j] += dot(k, fit->value);
    }
    joseph(p, n, &gain, h, width, &hp, &fit->noise);
}

AE_HOT static void kalman_update(real *p, int n, const rows *h, int width, real nis_limit,
                                 ae_residual *fit, real *correction) {
    if (is_six(n) && width == 3) kalman_update_of(p, 6, h, 3, nis_limit, fit, correction);
    else kalman_update_of(p, n, h, width, nis_limit, fit, correction);
}

INLINE void propagate_of(real *p, int n, const rows *top, int blocks, int width, rows *moved) {
    EACH(b, blocks) multiply_rows(moved + b, top + b, 0, width, p, n);
    EACH(b, blocks) {
        EACH(i, 3)
            for (int j = 3 * blocks; j < n; j++) {
                p[(3 * b + i) * n + j] = p[j * n + 3 * b + i] = moved[b].e[i][j];
            }
        EACH(c, b + 1) {
            matrix m = inner(moved + b, top + c, 0, width);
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
    if (is_six(n) && f->blocks == 1) propagate_of(p, 6, f->top, 1, 6, moved.top);
    else propagate_of(p, n, f->top, f->blocks, f->width, moved.top);
}

/* Into the body axes that a correction leads to, so that an unobserved axis stays unobserved. */
INLINE void reset_covariance(real *p, int n, vector rotvec) {
    rows back, moved;
    set_columns(&back, 0, into_rotated(rotvec));
    if (is_six(n)) propagate_of(p, 6, &back, 1, 3, &moved);
    else propagate_of(p, n, &back, 1, 3, &moved);
}

/* The transition over a rotation, from the one that holds for a body at rest. */
static inline void turn_transition(transition *f, vector rotvec) {
    premultiply(right_jacobian(rotvec), f->top, 3, f->width);
    set_columns(f->top, 0, into_rotated(rotvec));
}

/* The covariance of the small rotation that a vector's noise gives it. Noise cannot rotate a
 * vector about itself: that axis gets the mean variance, to keep the matrix invertible. */
static inline matrix direction_noise(vector v, matrix covariance) {
    real per_square = 1 / square(v), total = trace_of(covariance);
    vector pulled = transform(covariance, v);
    real across_variance = total - dot(v, pulled) * per_square;
    vector lever = scaled(add_scaled(pulled, v, -total / 3), per_square);
    matrix noise;
    EACH(i, 3)
        EACH(j, i + 1) {
            real entry = lever.e[i] * v.e[j] + lever.e[j] * v.e[i] - covariance.e[i][j];
            noise.e[i][j] = noise.e[j][i] = (i == j ? entry + across_variance : entry) * per_square;
        }
    return plus_eye(noise, LEAST_VARIANCE);
}
