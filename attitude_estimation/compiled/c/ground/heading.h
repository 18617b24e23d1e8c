/* A compass's part in a step. */

#define FIRST_HEADING R(0.25)
#define SETTLED_TILT R(0.07) /* a worse one would pass for a disturbance */
#define TILT_HELD_S 10
#define FIRST_DISTURBANCE R(0.005) /* as a share of the field */
#define IRON_SIGMAS 2              /* a hard iron within these of its prior is no disturbance */

static inline const ae_sensor *compass_of(const ae_pipeline *p) {
    return sensor_of(p->motion, p->motion->compass);
}

/* East, north and up, as columns in body axes. */
static matrix local_axes(const ae_pipeline *p) {
    return multiply(transposed(as_matrix(attitude_of(p->belief))), compass_of(p)->local_axes);
}

static inline real strength_of(const ae_pipeline *p) {
    return root(sum_of_squares(STATES(p->belief) + FIELD_ROW, 2));
}

/* In body axes. */
static vector iron_of(const ae_pipeline *p) {
    int row = iron_row(p->motion);
    return row ? offset_in_body(compass_of(p), load(STATES(p->belief) + row)) : ZERO;
}

static void align_heading(ae_pipeline *p) {
    ae_ground *g = p->ground;
    const ae_alignment *alignment = g->alignments + OF_FIELD;
    /* A recovery by another sensor may have put the states back to zero. */
    bool forgotten = alignment->done && !(strength_of(p) > 0);
    if (!follow_mean(p, OF_FIELD, heading_variance(p), forgotten,
                     tilt_variance(p) > squared(SETTLED_TILT)))
        return;
    vector up = up_of(p), north = column(local_axes(p), 1), mean = alignment->mean;
    real angle = MATH(atan2)(dot(up, cross(mean, north)), dot(mean, north));
    if (alignment->leads) {
        matrix turn = set_heading(p->motion, p->belief, angle, up, squared(FIRST_HEADING));
        g->travel.lasting = transform(turn, g->travel.lasting);
        g->travel.enduring = transform(turn, g->travel.enduring);
    }
    vector local = transform(transposed(local_axes(p)), mean), offset = vector_of(local.e[0], 0, 0);
    set_block(p->motion, p->belief, FIELD_ROW, 2, local.e + 1, square(local));
    set_block(p->motion, p->belief, DISTURBANCE_ROW, 3, offset.e,
              squared(FIRST_DISTURBANCE) * square(local) + square(offset));
    vector iron = scaled(iron_of(p), 1 / strength_of(p));
    g->disturbance = (ae_disturbance){.proof_s = g->disturbance.proof_s,
                                      .first_iron = iron,
                                      .proven_iron = iron,
                                      .first_axes = transposed(local_axes(p))};
}

static void compare_field(const ae_pipeline *p, mean_fit *fit) {
    const real *x = STATES(p->belief);
    matrix axes = local_axes(p);
    real size = strength_of(p);
    vector local = add(load(x + DISTURBANCE_ROW), vector_of(0, x[FIELD_ROW], x[FIELD_ROW + 1]));
    compare_mean(p, OF_FIELD, transform(axes, local), size, fit);
    set_columns(&fit->h, DISTURBANCE_ROW, times(axes, 1 / size));
    EACH(i, 2) set_column(&fit->h, FIELD_ROW + i, column_at(&fit->h, DISTURBANCE_ROW + 1 + i));
}

static void judge_field(ae_pipeline *p, real moving) {
    const ae_motion *motion = p->motion;
    const real *x = STATES(p->belief);
    ae_ground *g = p->ground;
    real size = strength_of(p), tolerance = compass_of(p)->tolerance;
    vector offset = scaled(load(x + DISTURBANCE_ROW), 1 / size), up = up_of(p);
    vector iron = scaled(iron_of(p), 1 / size);
    real usual = iron_row(motion) ? dot(load(motion->variance + iron_row(motion)), all(1)) : 0;
    usual *= squared(IRON_SIGMAS / size) * gain_square(compass_of(p));
    matrix axes = transposed(local_axes(p));
    vector bent = add(offset, transform(axes, iron));
    g->disturbed = square(bent) + g->disturbance.excess - usual > squared(tolerance);
    if (attitude_sensors(motion)) return; /* another sensor tells the heading */
    field_verdict verdict = weigh_fields(&g->disturbance, x[FIELD_ROW] / size, offset, iron, axes,
                                         tolerance, moving, span_of(p, OF_FIELD));
    if (verdict == KEEP_FIELD) return;
    set_heading(motion, p->belief, 0, up, squared(FIRST_HEADING));
    g->alignments[OF_FIELD] = NO_ALIGNMENT;
    p->work->moved = true;
    if (verdict == HEADING_LOST) start_afresh(p);
}

static void update_field(ae_pipeline *p, const mean_fit *fit) {
    ae_ground *g = p->ground;
    ae_increment *by = p->work->interval.increment;
    real span_s = span_of(p, OF_FIELD), size = strength_of(p),
         moving = moving_share(&g->travel, g->window.rate_square);
    vector residual = to_reference(attitude_of(p->belief), fit->residual);
    real white = follow_white(&g->disturbance, residual, fit->variance, span_s);
    real noise = white + field_density(compass_of(p), moving, g->window.rate_square) / span_s;
    follow_disturbance(&g->disturbance, residual, trace_of(fit->predicted), noise, white, span_s);
    noise += unvouched_walk(p) * squared(TILT_HELD_S) /
             span_s; /* or it would hold a wrong tilt where it is */
    real jump = jump_variance(&g->disturbance, span_s),
         walk = disturbance_walk(square(load(STATES(p->belief) + DISTURBANCE_ROW)) / squared(size),
                                 moving);
    add_noise(p, DISTURBANCE_ROW, (jump + walk * span_s) * squared(size),
              &by->disturbance_variance);
    if (iron_row(p->motion))
        add_noise(p, iron_row(p->motion), jump / gain_square(compass_of(p)) * squared(size),
                  &by->iron_variance);
    update_by(p, &fit->h, fit->width, fit->residual, disturbed_noise(&g->disturbance, noise));
    judge_field(p, moving);
}

static void take_field(ae_pipeline *p) {
    mean_fit fit;
    align_heading(p);
    compare_field(p, &fit);
    report_mean(p, OF_FIELD, &fit);
    if (is_tracking(p, OF_FIELD)) update_field(p, &fit);
}
