/* Notices that the field has changed. Fields are in shares of the learnt one's strength. */

#define SUDDEN_CHANGE 2 /* times the expected square, of one residual and of a second's mean */
#define CREEPING_CHANGE 8
#define CREEP_MEMORY_S 1
#define EXCESS_LASTS_S R(0.4)
#define EXCESS_AS_NOISE 2
#define WALK_IN_MOTION R(0.0003) /* of the disturbance, in a second */
#define WALK_BY_SIZE R(0.03)

/* A field is proven by staying the same, above all while the body moves. */
#define PROOF_AT_REST R(0.3)
#define PROOF_IF_PLAIN 4
#define LEAST_PROOF_S 3
#define FULL_PROOF_S 60
#define ALIKE                                                                                      \
    R(0.1) /* of the disturbance, that is in strength and dip; then the heading is wrong */
#define UNEXPLAINED R(0.4) /* the most that such iron leaves of the disturbance */
#define IRON_SHOWS_S 5     /* of motion */

static inline real disturbed_noise(const ae_disturbance *d, real usual) {
    return usual + EXCESS_AS_NOISE * d->excess;
}

/* `predicted` is the square that the state's errors give it, and `noise` is of one axis. */
static void follow_disturbance(ae_disturbance *d, vector residual, real predicted, real noise,
                               real span_s) {
    real gain = span_s / (span_s + CREEP_MEMORY_S);
    d->creep = add_scaled(d->creep, difference(residual, d->creep), gain);
    real sudden = square(residual) - SUDDEN_CHANGE * (predicted + 3 * noise);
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

/* Whether that disturbance has lasted so long that it must be the Earth's field, or is only a
 * rotation, which the gyro must have missed. `whole` is the change with the iron's: at rest, the
 * two share a jump. */
static field_verdict weigh_fields(ae_disturbance *d, real north, vector offset, vector iron,
                                  vector whole, real tolerance, real moving, real span_s) {
    real proof = (PROOF_AT_REST + (1 - PROOF_AT_REST) * moving) * span_s;
    real level = root(squared(whole.e[0]) + squared(north + whole.e[1])) - north;
    bool explained = is_first_iron(d, offset, iron),
         fits = square(offset)<squared(tolerance), shown = square(whole)> squared(tolerance),
         alike = shown && square(offset) > squared(tolerance / 2) &&
                 squared(level) + squared(whole.e[2]) < squared(ALIKE) * square(whole);
    bool steady = explained || distance(offset, d->rival) < tolerance / 2;
    real rival_s = steady ? d->rival_s : 0;
    if (explained || !steady) d->rival = offset;
    if (square(offset) < squared(tolerance / 3)) d->moved_s += moving * span_s;
    rival_s = fits && !alike ? 0
                             : rival_s + PROOF_IF_PLAIN * span_s * (explained ? moving : alike) +
                                   proof * shown;
    bool wins = rival_s > lesser(d->proof_s + LEAST_PROOF_S, FULL_PROOF_S);
    d->proof_s = wins ? rival_s : d->proof_s + (fits ? proof : 0);
    d->rival_s = wins ? 0 : rival_s;
    return !wins ? KEEP_FIELD : alike ? HEADING_LOST : ADOPT_FIELD;
}
