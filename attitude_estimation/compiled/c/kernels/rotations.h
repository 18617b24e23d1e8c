/* Hamilton quaternions x, y, z, w. A small rotation is a rotation vector in body axes. */

static const quaternion IDENTITY = {{0, 0, 0, 1}};

#define SMALL_SQUARE R(1e-3) /* of an angle, under which four terms of a series are exact */

static inline quaternion quaternion_of(vector v, real w) {
    return (quaternion){{v.e[0], v.e[1], v.e[2], w}};
}

static inline quaternion load_quaternion(const real *from) {
    return quaternion_of(load(from), from[3]);
}
static inline void store_quaternion(real *to, quaternion q) {
    EACH(i, 4) to[i] = q.e[i];
}
static inline quaternion inverse(quaternion q) {
    return quaternion_of(scaled(load(q.e), -1), q.e[3]);
}

static inline quaternion normalised(quaternion q) {
    real size = root(sum_of_squares(q.e, 4)), k = size > 0 && size < INF ? 1 / size : UNKNOWN;
    return quaternion_of(scaled(load(q.e), k), q.e[3] * k);
}

/* Applies `right` to a vector, and then `left`. */
static inline quaternion compose(quaternion left, quaternion right) {
    vector a = load(left.e), b = load(right.e);
    vector axis = add(add_scaled(scaled(b, left.e[3]), a, right.e[3]), cross(a, b));
    return quaternion_of(axis, left.e[3] * right.e[3] - dot(a, b));
}

static inline vector to_reference(quaternion attitude, vector v) {
    vector axis = load(attitude.e), doubled = scaled(cross(axis, v), 2);
    return add(add_scaled(v, doubled, attitude.e[3]), cross(axis, doubled));
}

static inline vector to_body(quaternion attitude, vector v) {
    return to_reference(inverse(attitude), v);
}

static inline quaternion from_rotvec(vector rotvec) {
    real s = square(rotvec) / 4;
    if (s < SMALL_SQUARE) {
        real sinc = 1 + s * (R(-1. / 6) + s * (R(1. / 120) + s * R(-1. / 5040)));
        real cosine = 1 + s * (R(-0.5) + s * (R(1. / 24) + s * R(-1. / 720)));
        return quaternion_of(scaled(rotvec, sinc / 2), cosine);
    }
    real half = root(s);
    return quaternion_of(scaled(rotvec, MATH(sin)(half) / half / 2), MATH(cos)(half));
}

/* An angle over its sine. */
static inline real angle_over_sine(real sine_square, real cosine) {
    real s = sine_square / squared(cosine);
    if (cosine > 0 && s < SMALL_SQUARE)
        return (1 + s * (R(-1. / 3) + s * (R(0.2) + s * (R(-1. / 7) + s * R(1. / 9))))) / cosine;
    real sine = root(sine_square);
    return MATH(atan2)(sine, cosine) / sine;
}

static inline quaternion plus(quaternion attitude, vector rotvec) {
    quaternion turn = from_rotvec(rotvec);
#ifdef AE_FLOAT /* as a small change, which rounds the attitude once rather than five times */
    real drift = sum_of_squares(attitude.e, 4) - 1;
    if (turn.e[3] > R(0.5) && squared(drift) < ROUNDING) {
        turn.e[3] = -square(load(turn.e)) / (1 + turn.e[3]) - drift / 2;
        quaternion change = compose(attitude, turn);
        EACH(i, 4) attitude.e[i] += change.e[i];
        return attitude;
    }
#endif
    quaternion q = compose(attitude, turn);
    real excess = sum_of_squares(q.e, 4) - 1, k = 1 - excess / 2; /* exact for a small excess */
    if (!(squared(excess) < ROUNDING)) return normalised(q);
    return quaternion_of(scaled(load(q.e), k), q.e[3] * k);
}

/* The shortest rotation that takes `origin` to `attitude`. */
static vector minus(quaternion attitude, quaternion origin) {
    quaternion q = compose(inverse(origin), attitude);
    real scale = 2 * angle_over_sine(square(load(q.e)), absolute(q.e[3]));
    return scaled(load(q.e), q.e[3] < 0 ? -scale : scale);
}

static inline matrix as_matrix(quaternion q) {
    real x = q.e[0], y = q.e[1], z = q.e[2], w = q.e[3];
    return (matrix){{{1 - 2 * (y * y + z * z), 2 * (x * y - z * w), 2 * (x * z + y * w)},
                     {2 * (x * y + z * w), 1 - 2 * (x * x + z * z), 2 * (y * z - x * w)},
                     {2 * (x * z - y * w), 2 * (y * z + x * w), 1 - 2 * (x * x + y * y)}}};
}

/* From the body's axes before a rotation to those after it. */
static inline matrix into_rotated(vector rotvec) { return as_matrix(inverse(from_rotvec(rotvec))); }

static quaternion signed_as(quaternion q, quaternion neighbour) {
    real product = dot(load(q.e), load(neighbour.e)) + q.e[3] * neighbour.e[3];
    return product < 0 ? quaternion_of(scaled(load(q.e), -1), -q.e[3]) : q;
}

/* The shortest rotation that carries one unit vector onto another. */
static inline vector turn_between(vector start, vector end) {
    vector axis = cross(start, end);
    real sine_square = square(axis), cosine = dot(start, end);
    if (sine_square < R(1e-24) && cosine < 0) { /* opposite: any perpendicular will do */
        bool first = absolute(start.e[0]) < R(0.7);
        return scaled(unit(cross(start, vector_of(first, !first, 0))), PI);
    }
    return scaled(axis, angle_over_sine(sine_square, cosine));
}

static inline matrix across(vector direction) {
    return plus_eye(outer(scaled(direction, -1), direction), 1);
}

/* How the body rotates when `rotvec` changes a little. */
static inline matrix right_jacobian(vector rotvec) {
    real s = square(rotvec), linear, cubic;
    if (s < SMALL_SQUARE) {
        linear = R(0.5) + s * (R(-1. / 24) + s * (R(1. / 720) + s * R(-1. / 40320)));
        cubic = R(1. / 6) + s * (R(-1. / 120) + s * (R(1. / 5040) + s * R(-1. / 362880)));
    } else {
        real angle = root(s);
        linear = 2 * squared(MATH(sin)(angle / 2)) / s;
        cubic = (angle - MATH(sin)(angle)) / (s * angle);
    }
    matrix terms = sum(outer(scaled(rotvec, cubic), rotvec), skew(scaled(rotvec, -linear)));
    return plus_eye(terms, 1 - cubic * s);
}

/* The rotation vector of a rate that is linear in time, with its coning term. */
static inline vector integrate_rate(vector start, vector end, real seconds) {
    return add_scaled(scaled(add(start, end), seconds / 2), cross(start, end),
                      squared(seconds) / 12);
}
