/* Notices that the field has changed. Fields are in shares of the learnt one's strength. */

#define SUDDEN_CHANGE 2 /* times the expected square, of one residual and of a second's mean */
#define CREEPING_CHANGE 8
#define WHITE_TAIL 20 /* times white noise's variance, which it then seldom passes */
#define LARGEST_WHITE 10
#define WHITE_MEMORY_S 2
#define CREEP_MEMORY_S 1
#define EXCESS_LASTS_S R(0.4)
#define EXCESS_AS_NOISE 2
#define WALK_IN_MOTION R(0.0003) /* of the disturbance, in a second */
#define WALK_BY_SIZE R(0.03)

/* A field is proven by staying the same, above all while the body moves. */
#define PROOF_AT_REST R(0.3)
#define PROOF_BY_IRON 4
#define ALIKE_LASTS_S 10
#define LEAST_PROOF_S 3
#define FULL_PROOF_S 60
/* Of the disturbance, that is in strength and dip; then the heading is wrong. */
#define ALIKE R(0.05)
#define UNEXPLAINED R(0.4) /* the most that such iron leaves of the disturbance */
#define UNCHANGED R(0.04)  /* such a field vouches for the tilt, but not about its own axis */
#define MOST_VOUCHED R(0.99)
#define IRON_SHOWS_S 5 /* of motion */

static inline real disturbed_noise(const ae_disturbance *d, real usual) {
    return usual + EXCESS_AS_NOISE * d->excess;
}

/* The variance of one axis's white noise: the `stated`, or more if successive residuals show it. */
static real follow_white(ae_disturbance *d, vector residual, real stated, real span_s) {
    real seen = lesser(square(difference(residual, d->last)) / 6,
                       LARGEST_WHITE * greater(d->white, stated));
    d->white += (seen - d->white) * span_s / (span_s + WHITE_MEMORY_S);
    d->last = residual;
    return greater(d->white, stated);
}

/* `predicted` is the square that the state's errors give it, and `noise` is of one axis. */
static void follow_disturbance(ae_disturbance *d, vector residual, real predicted, real noise,
                               real white, real span_s) {
    real gain = span_s / (span_s + CREEP_MEMORY_S);
    d->creep = add_scaled(d->creep, difference(residual, d->creep), gain);
    real sudden = square(residual) - SUDDEN_CHANGE * (predicted + 3 * noise) - WHITE_TAIL * white;
    real creeping = square(d->creep) - CREEPING_CHANGE * 3 * disturbed_noise(d, noise) * gain / 2;
    d->excess = greater(d->excess * MATH(exp)(-span_s / EXCESS_LASTS_S), greater(sudden, creeping));
}

/* What a window adds to the hard iron's variance and to the disturbance's. */
static inline real jump_variance(const ae_disturbance *d, real span_s) {
    return d->excess * lesser(span_s / WINDOW_S, 1);
}

static inline real disturbance_walk(real size_square, real moving) {
    return squared(WALK_IN_MOTION) * moving + squared(WALK_BY_SIZE) * size_square;
}

/* Whether a disturbance, the `offset`, is what the `iron` made the first field wrong by. */
static bool is_first_iron(const ae_disturbance *d, vector offset, vector iron) {
    vector left = add(offset, transform(d->first_axes, difference(iron, d->first_iron)));
    return d->moved_s < IRON_SHOWS_S && square(left) < squared(UNEXPLAINED) * square(offset);
}

typedef enum { KEEP_FIELD, ADOPT_FIELD, HEADING_LOST } field_verdict;

/* Whether the field's change has lasted so long that it must be the Earth's field, or is only a
 * rotation, which the gyro must have missed. `axes` lead from the body's to east, north and up. */
static field_verdict weigh_fields(ae_disturbance *d, real north, vector offset, vector iron,
                                  matrix axes, real tolerance, real moving, real span_s) {
    /* At rest the iron shares each jump, so it counts as a change until motion has proven it. */
    vector unproven = difference(iron, d->proven_iron),
           change = add(offset, transform(axes, unproven));
    real proof = (PROOF_AT_REST + (1 - PROOF_AT_REST) * moving) * span_s, size = length(change);
    real level = root(squared(change.e[0]) + squared(north + change.e[1])) - north;
    bool explained = length(offset) > tolerance && is_first_iron(d, offset, iron);
    bool shown = size > tolerance, steady = distance(change, d->rival) < tolerance / 2;
    bool alike =
        shown && squared(level) + squared(change.e[2]) < squared(ALIKE * (1 + moving) * size);
    real rival_s = (steady || explained) * d->rival_s +
                   PROOF_BY_IRON * explained * moving * span_s + shown * proof;
    rival_s *= shown || explained;
    bool wins = rival_s > lesser(d->proof_s + LEAST_PROOF_S, FULL_PROOF_S);
    real needed_s = lesser(LEAST_PROOF_S + d->proof_s / 2, ALIKE_LASTS_S);
    d->proof_s = wins ? rival_s : d->proof_s + !shown * proof;
    d->rival_s = !wins * rival_s;
    if (!steady) d->rival = change;
    d->alike_s = alike * (d->alike_s + span_s);
    d->moved_s += (length(offset) < tolerance / 3) * moving * span_s;
    d->proven_iron =
        add_scaled(d->proven_iron, unproven, squared(moving) * span_s / (span_s + IRON_SHOWS_S));
    d->vouches = MOST_VOUCHED / (1 + squared(squared(size / UNCHANGED)));
    if (d->alike_s > needed_s || (wins && !explained && length(unproven) > tolerance / 3))
        return HEADING_LOST;
    return wins ? ADOPT_FIELD : KEEP_FIELD;
}
