/* Finds the tilt and the heading from the mean of a sensor's first seconds, and again when lost. */

#define OUTLIER_RATIO 20   /* of a sample's length to the usual one; a hard tap reads less */
#define LEADS_OVER R(0.01) /* an attitude whose variance is less is left as it is */
#define LEAST_ALIGNMENT_S 2
#define MORE_IF_SHAKEN_S 3
#define LONGEST_WAIT_S 6 /* of a compass, for the tilt */
#define LONGEST_MEMORY_S 3
#define SIZE_MEMORY_S 60    /* in which vertical pushes cancel too */
#define SHARP_ANGLE R(0.03) /* that the gyro may lose in that memory */

static const ae_alignment NO_ALIGNMENT = {0, 0, 0, {{0, 0, 0}}, false, false};

static inline real alignment_gain(const ae_alignment *a, real span_s) {
    return lesser(span_s / lesser(a->age_s / 3, LONGEST_MEMORY_S), 1);
}

/* A mean is no use for longer than the gyro holds its axes, so it is then made younger. */
static void blur_alignment(ae_alignment *a, real angle_variance, real span_s) {
    real oldest_s = 3 * span_s * squared(SHARP_ANGLE) / angle_variance;
    if (!a->done && oldest_s < a->age_s) a->age_s = oldest_s;
}

/* With a window's mean. It begins `again` if that is set, and then `leads` or not. */
static void follow_alignment(ae_alignment *a, vector v, real span_s, bool again, bool leads,
                             bool waits) {
    real size = length(v), usual = length(a->mean), age_s = a->age_s;
    again |= !a->done && !(usual / OUTLIER_RATIO < size && size < usual * OUTLIER_RATIO);
    if (again) a->leads = leads;
    a->age_s = (again ? 0 : age_s) + span_s;
    real gain = alignment_gain(a, span_s);
    vector change = difference(v, a->mean);
    a->mean = add_scaled(a->mean, change, gain);
    a->scatter += ((again ? 0 : square(change) / square(a->mean)) - a->scatter) * gain;
    a->done =
        !again && (a->done || age_s > LEAST_ALIGNMENT_S + MORE_IF_SHAKEN_S * lesser(a->scatter, 1) +
                                          LONGEST_WAIT_S * waits);
    real slow = lesser(span_s / lesser(a->age_s / 3, SIZE_MEMORY_S), 1);
    a->size += (length(a->mean) - a->size) * (a->done ? slow : 1);
}

/* Rotates it across the vertical, which is then `up`, and knows that anew. */
static void set_tilt(const ae_motion *motion, real *belief, vector rotvec, vector up,
                     real variance) {
    real *p = COVARIANCE(motion, belief);
    transition f = {.blocks = 1, .width = 3};
    set_columns(f.top, 0, multiply(outer(up, up), into_rotated(rotvec)));
    propagate(p, motion->size, &f);
    add_block(p, motion->size, 0, times(across(up), variance));
    store_quaternion(belief, plus(attitude_of(belief), rotvec));
}

/* Rotates it about `up`, and knows that anew. Returns the rotation, which the velocity follows. */
static matrix set_heading(const ae_motion *motion, real *belief, real angle, vector up,
                          real variance) {
    real *p = COVARIANCE(motion, belief), *velocity = STATES(belief) + VELOCITY_ROW;
    matrix turn = as_matrix(from_rotvec(to_reference(attitude_of(belief), scaled(up, angle))));
    transition f = {.blocks = 2, .width = VELOCITY_ROW + 3};
    set_columns(f.top, 0, across(up));
    set_columns(f.top + 1, VELOCITY_ROW, turn);
    propagate(p, motion->size, &f);
    add_block(p, motion->size, 0, times(outer(up, up), variance));
    store(velocity, transform(turn, load(velocity)));
    store_quaternion(belief, plus(attitude_of(belief), scaled(up, angle)));
    return turn;
}

/* Sets these states anew, and independent of the others. */
static void set_block(const ae_motion *motion, real *belief, int row, int count, const real *values,
                      real variance) {
    int n = motion->size;
    real *p = COVARIANCE(motion, belief);
    for (int i = row; i < row + count; i++) {
        STATES(belief)[i] = values[i - row];
        EACH(j, n) p[i * n + j] = p[j * n + i] = i == j ? variance : 0;
    }
}
