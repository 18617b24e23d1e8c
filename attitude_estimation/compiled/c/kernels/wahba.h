/* Wahba's problem: the attitude that best fits some observations, with no first guess. */

#define UNKNOWN_VARIANCE (PI * PI / 3) /* of an angle that may be anything */

typedef struct {
    quaternion attitude;
    matrix axes;      /* of the covariance, as columns */
    vector variances; /* along them, the largest first */
    real misfit;
} fix;

typedef struct {
    double values[4], vectors[4][4];
} eigensystem;

static const ae_evidence NO_EVIDENCE = {{{0}}, 0, 0};

static void rotate_pair(double *a, double *b, double cosine, double sine) {
    double first = *a;
    *a = cosine * first - sine * *b;
    *b = sine * first + cosine * *b;
}

/* Jacobi's method, on the lower triangle. The values rise, and the vectors are columns. */
static eigensystem eigen(double m[4][4], int n) {
    eigensystem out = {{0}, {{1, 0, 0, 0}, {0, 1, 0, 0}, {0, 0, 1, 0}, {0, 0, 0, 1}}};
    EACH(i, n)
        EACH(j, i) m[j][i] = m[i][j];
    EACH(sweep, 12)
        EACH(q, n)
            EACH(p, q) {
                if (!(fabs(m[p][q]) > 1e-19 * (fabs(m[p][p]) + fabs(m[q][q])))) continue;
                double ratio = (m[q][q] - m[p][p]) / (2 * m[p][q]);
                double tangent = (ratio < 0 ? -1 : 1) / (fabs(ratio) + sqrt(1 + ratio * ratio));
                double cosine = 1 / sqrt(1 + tangent * tangent), sine = tangent * cosine;
                EACH(k, n) rotate_pair(&m[k][p], &m[k][q], cosine, sine);
                EACH(k, n) rotate_pair(&m[p][k], &m[q][k], cosine, sine);
                EACH(k, n) rotate_pair(&out.vectors[k][p], &out.vectors[k][q], cosine, sine);
                m[p][q] = m[q][p] = 0;
            }
    EACH(i, n) out.values[i] = m[i][i];
    EACH(pass, n)
        EACH(i, n - 1) {
            if (!(out.values[i] > out.values[i + 1])) continue;
            double value = out.values[i];
            out.values[i] = out.values[i + 1];
            out.values[i + 1] = value;
            EACH(k, n) rotate_pair(&out.vectors[k][i], &out.vectors[k][i + 1], 0, 1);
        }
    return out;
}

/* `as_matrix`, with a quaternion that is a unit one to the last digit of a double. */
static void exact_matrix(const double q[4], double out[3][3]) {
    double scale = 2 / (q[0] * q[0] + q[1] * q[1] + q[2] * q[2] + q[3] * q[3]);
    EACH(i, 3) {
        int j = (i + 1) % 3, k = (i + 2) % 3;
        out[i][i] = 1 - scale * (q[j] * q[j] + q[k] * q[k]);
        out[i][j] = scale * (q[i] * q[j] - q[k] * q[3]);
        out[j][i] = scale * (q[i] * q[j] + q[k] * q[3]);
    }
}

/* The same evidence about `attitude` composed with the rotation `q`. */
static ae_evidence turned(ae_evidence evidence, quaternion q) {
    double exact[4] = {q.e[0], q.e[1], q.e[2], q.e[3]}, m[3][3];
    ae_evidence out = evidence;
    exact_matrix(exact, m);
    EACH(i, 3)
        EACH(j, 3) {
            out.profile[i][j] = 0;
            if (q.e[3] == q.e[3])
                EACH(k, 3) out.profile[i][j] += evidence.profile[i][k] * m[k][j];
        }
    return out;
}

static void join(ae_evidence *evidence, ae_evidence more, double weight) {
    EACH(i, 3)
        EACH(j, 3)
            if (!(fabs(more.profile[i][j]) < HUGE_VAL)) return; /* no sample */
    EACH(i, 3)
        EACH(j, 3) evidence->profile[i][j] += weight * more.profile[i][j];
    evidence->perfect_fit += weight * more.perfect_fit;
    evidence->freedoms += weight * more.freedoms;
}

static ae_evidence direction_evidence(vector body, vector reference, matrix noise) {
    ae_evidence out = {{{0}}, 3 / (double)trace_of(noise), 2};
    double size = 0;
    EACH(i, 3)
        EACH(j, 3) {
            out.profile[i][j] = (double)reference.e[i] * (double)body.e[j];
            size += out.profile[i][j] * out.profile[i][j];
        }
    size = out.perfect_fit / sqrt(size);
    EACH(i, 3)
        EACH(j, 3) out.profile[i][j] *= size;
    return out;
}

static ae_evidence attitude_evidence(quaternion attitude, matrix noise) {
    double exact[4] = {attitude.e[0], attitude.e[1], attitude.e[2], attitude.e[3]};
    double m[3][3], information[3][3];
    ae_evidence out = {{{0}}, 0, 3};
    EACH(i, 3)
        EACH(j, 3) information[i][j] = noise.e[i][j];
    EACH(k, 3) { /* Gauss and Jordan's elimination, in place */
        double pivot = information[k][k];
        if (!(pivot > 1e-15 * (double)noise.e[k][k])) return NO_EVIDENCE;
        information[k][k] = 1;
        EACH(j, 3) information[k][j] /= pivot;
        EACH(i, 3)
            if (i != k) {
                double factor = information[i][k];
                information[i][k] = 0;
                EACH(j, 3) information[i][j] -= factor * information[k][j];
            }
    }
    EACH(i, 3) out.perfect_fit += information[i][i] / 2;
    exact_matrix(exact, m);
    EACH(i, 3)
        EACH(j, 3)
            EACH(k, 3) {
                out.profile[i][j] += m[i][k] * ((k == j) * out.perfect_fit - information[k][j]);
            }
    return out;
}

/* Davenport's q-method, with Shuster's covariance. */
static fix solve(const ae_evidence *evidence) {
    const double (*b)[3] = evidence->profile;
    double k[4][4], q[4], m[3][3], trace = b[0][0] + b[1][1] + b[2][2];
    EACH(i, 3) {
        EACH(j, 3) k[i][j] = b[i][j] + b[j][i] - (i == j) * trace;
        k[3][i] = b[(i + 2) % 3][(i + 1) % 3] - b[(i + 1) % 3][(i + 2) % 3];
    }
    k[3][3] = trace;
    eigensystem system = eigen(k, 4);
    double best = system.values[3];
    fix out;
    EACH(i, 4) {
        q[i] = system.vectors[3][3] < 0 ? -system.vectors[i][3] : system.vectors[i][3];
        out.attitude.e[i] = (real)q[i];
    }
    exact_matrix(q, m);
    EACH(i, 3)
        EACH(j, 3)
            k[i][j] = (i == j) * best - (m[0][i] * b[0][j] + m[1][i] * b[1][j] + m[2][i] * b[2][j]);
    system = eigen(k, 3);
    EACH(i, 3) {
        out.variances.e[i] = 1 / greater((real)system.values[i], 1 / UNKNOWN_VARIANCE);
        EACH(j, 3) out.axes.e[i][j] = (real)system.vectors[i][j];
    }
    out.misfit = (real)(2 * (evidence->perfect_fit - best));
    return out;
}

static matrix fix_covariance(const fix *found) {
    return project(found->axes, diagonal_matrix(found->variances));
}
