/* Small vectors and matrices. NaN stands for "no sample", and passes through. */
#include <math.h>

typedef ae_real real;
typedef ae_vector vector;
typedef ae_matrix matrix;
typedef ae_quaternion quaternion;

#ifdef AE_FLOAT
#define MATH(function) function##f
#define ROUNDING 1.2e-7f
#define TINY 1e-30f
#else
#define MATH(function) function
#define ROUNDING 2.3e-16
#define TINY 1e-300
#endif

/* For loops that gain by knowing their length. */
#if defined(__GNUC__) && !defined(__OPTIMIZE_SIZE__)
#define UNROLLS 1
#define INLINE static inline __attribute__((always_inline))
#else
#define UNROLLS 0
#define INLINE static inline
#endif

#define R(number) ((real)(number))
#define INF R(INFINITY)
#define UNKNOWN R(NAN)
#define PI R(3.14159265358979323846)
#define SECOND_NS INT64_C(1000000000)
#define EACH(index, count) for (int index = 0; index < (count); index++)
#define BIT(index) (1u << (index))

static const vector ZERO = {{0, 0, 0}};

static inline real squared(real x) { return x * x; }
static inline real root(real x) { return MATH(sqrt)(x); }
static inline real absolute(real x) { return MATH(fabs)(x); }
static inline bool is_finite(real x) { return absolute(x) < INF; }
static inline real or_zero(real x) { return x == x ? x : 0; }
static inline real seconds_of(ae_ns span_ns) { return (real)span_ns / R(1e9); }
static inline ae_ns ns_of(real seconds) { return (ae_ns)(seconds * R(1e9) + R(0.5)); }

/* Unlike fmin and fmax, these keep a NaN. */
static inline real lesser(real a, real b) { return a < b || a != a ? a : b; }
static inline real greater(real a, real b) { return a > b || a != a ? a : b; }
static inline real clamped(real x, real low, real high) { return lesser(greater(x, low), high); }
static inline real positive_part(real x) { return x > 0 ? x : 0; }

static inline int64_t floor_divided(int64_t a, int64_t b) { return a / b - (a % b < 0); }

INLINE void copy_reals(real *restrict to, const real *restrict from, int count) {
    EACH(i, count) to[i] = from[i];
}

AE_WIDE static void copy_many(real *restrict to, const real *restrict from, int count) {
    copy_reals(to, from, count);
}

static inline void fill(real *values, int count, real value) {
    EACH(i, count) values[i] = value;
}

static inline real sum_of_squares(const real *values, int count) {
    real sum = 0;
    EACH(i, count) sum += squared(values[i]);
    return sum;
}

static void sort(real *values, int count) {
    for (int i = 1; i < count; i++) {
        real value = values[i];
        int j = i;
        for (; j > 0 && values[j - 1] > value; j--) values[j] = values[j - 1];
        values[j] = value;
    }
}

static inline vector vector_of(real x, real y, real z) { return (vector){{x, y, z}}; }
static inline vector all(real x) { return vector_of(x, x, x); }
static inline vector load(const real *from) { return vector_of(from[0], from[1], from[2]); }
static inline void store(real *to, vector v) {
    EACH(i, 3) to[i] = v.e[i];
}

static inline vector add(vector a, vector b) {
    return vector_of(a.e[0] + b.e[0], a.e[1] + b.e[1], a.e[2] + b.e[2]);
}

static inline vector difference(vector a, vector b) {
    return vector_of(a.e[0] - b.e[0], a.e[1] - b.e[1], a.e[2] - b.e[2]);
}

static inline vector scaled(vector v, real k) {
    return vector_of(v.e[0] * k, v.e[1] * k, v.e[2] * k);
}
static inline vector add_scaled(vector a, vector b, real k) { return add(a, scaled(b, k)); }
static inline real dot(vector a, vector b) {
    return a.e[0] * b.e[0] + a.e[1] * b.e[1] + a.e[2] * b.e[2];
}
static inline real square(vector v) { return dot(v, v); }
static inline real length(vector v) { return root(square(v)); }
static inline real distance(vector a, vector b) { return length(difference(a, b)); }
static inline bool is_valid(vector v) { return square(v) < INF; }

static inline vector nan_to_zero(vector v) {
    return vector_of(or_zero(v.e[0]), or_zero(v.e[1]), or_zero(v.e[2]));
}

static inline vector cross(vector a, vector b) {
    return vector_of(a.e[1] * b.e[2] - a.e[2] * b.e[1], a.e[2] * b.e[0] - a.e[0] * b.e[2],
                     a.e[0] * b.e[1] - a.e[1] * b.e[0]);
}

/* NaN if it is zero or not finite. */
static inline vector unit(vector v) {
    real size = length(v);
    return scaled(v, size > 0 && size < INF ? 1 / size : UNKNOWN);
}

static inline matrix diagonal_matrix(vector v) {
    return (matrix){{{v.e[0], 0, 0}, {0, v.e[1], 0}, {0, 0, v.e[2]}}};
}

static inline matrix eye(real k) { return diagonal_matrix(all(k)); }
static inline real trace_of(matrix m) { return m.e[0][0] + m.e[1][1] + m.e[2][2]; }
static inline vector column(matrix m, int j) { return vector_of(m.e[0][j], m.e[1][j], m.e[2][j]); }

static inline matrix sum(matrix a, matrix b) {
    EACH(i, 3)
        EACH(j, 3) a.e[i][j] += b.e[i][j];
    return a;
}

static inline matrix times(matrix m, real k) {
    EACH(i, 3)
        EACH(j, 3) m.e[i][j] *= k;
    return m;
}

static inline matrix less(matrix a, matrix b) { return sum(a, times(b, -1)); }

static inline matrix plus_eye(matrix m, real k) {
    EACH(i, 3) m.e[i][i] += k;
    return m;
}

static inline matrix transposed(matrix m) {
    matrix out;
    EACH(i, 3)
        EACH(j, 3) out.e[i][j] = m.e[j][i];
    return out;
}

static inline matrix symmetric(matrix m) { return times(sum(m, transposed(m)), R(0.5)); }

/* From the lower triangle, which is all that the compiler then works out. */
static inline matrix mirrored(matrix m) {
    EACH(i, 3)
        EACH(j, i) m.e[j][i] = m.e[i][j];
    return m;
}

static inline matrix outer(vector a, vector b) {
    matrix out;
    EACH(i, 3)
        EACH(j, 3) out.e[i][j] = a.e[i] * b.e[j];
    return out;
}

static inline matrix skew(vector v) {
    return (matrix){{{0, -v.e[2], v.e[1]}, {v.e[2], 0, -v.e[0]}, {-v.e[1], v.e[0], 0}}};
}

static inline vector transform(matrix m, vector v) {
    return vector_of(dot(load(m.e[0]), v), dot(load(m.e[1]), v), dot(load(m.e[2]), v));
}

static inline matrix multiply(matrix a, matrix b) {
    matrix out;
    EACH(i, 3)
        EACH(j, 3) {
            out.e[i][j] = a.e[i][0] * b.e[0][j] + a.e[i][1] * b.e[1][j] + a.e[i][2] * b.e[2][j];
        }
    return out;
}

static inline real quadratic(matrix m, vector v) { return dot(v, transform(m, v)); }

/* J P J' */
static matrix project(matrix jacobian, matrix covariance) {
    return symmetric(multiply(multiply(jacobian, covariance), transposed(jacobian)));
}

/* It is scaled first, since a float cannot hold a variance's cube. */
static matrix invert(matrix m) {
    real scale = TINY;
    matrix adjugate;
    EACH(i, 3)
        EACH(j, 3) scale += absolute(m.e[i][j]);
    m = times(m, 1 / scale);
    EACH(i, 3) {
        vector cofactors = cross(load(m.e[(i + 1) % 3]), load(m.e[(i + 2) % 3]));
        EACH(j, 3) adjugate.e[j][i] = cofactors.e[j];
    }
    return times(adjugate, 1 / (dot(load(m.e[0]), column(adjugate, 0)) * scale));
}
