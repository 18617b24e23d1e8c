/* An accelerometer's part in a step. */

#define LOST_ANGLE R(0.5) /* of the mean force from the vertical: no vehicle keeps that up */
#define LOST_IF_QUIET R(0.15)

static void align_tilt(ae_pipeline *p) {
    ae_ground *g = p->ground;
    ae_alignment *alignment = g->alignments + OF_FORCE;
    bool was_done = alignment->done;
    if (is_tracking(p, OF_FORCE) && !(dot(unit(alignment->mean), up_of(p)) >
                                      MATH(cos)(g->rest.quiet ? LOST_IF_QUIET : LOST_ANGLE)))
        start_afresh(p);
    if (!follow_mean(p, OF_FORCE, tilt_variance(p), false, false)) return;
    if (alignment->leads && was_done) g->alignments[OF_FIELD] = NO_ALIGNMENT;
    vector up = unit(alignment->mean),
           rate = driven_rate(p->motion, STATES(p->belief), &p->work->interval, HELD);
    real variance =
        align_travel(&g->travel, alignment->scatter, dot(rate, up), g->window.rate_square,
                     alignment_gain(alignment, span_of(p, OF_FORCE)));
    variance += trace_of(g->window.angle_covariance);
    variance = lesser(variance, COARSE_VARIANCE / 3); /* or it would align again at once */
    if (alignment->leads) set_tilt(p->motion, p->belief, turn_between(up, up_of(p)), up, variance);
    set_block(p->motion, p->belief, VELOCITY_ROW, 3, ZERO.e, g->travel.speed_square);
}

static void update_velocity(ae_pipeline *p) {
    const ae_sensor *gravity = sensor_of(p->motion, p->motion->gravity);
    ae_ground *g = p->ground;
    ae_increment *by = p->work->interval.increment;
    const ae_means *means = g->window.means + OF_FORCE;
    vector velocity = load(STATES(p->belief) + VELOCITY_ROW);
    real span_s = span_of(p, OF_FORCE), gain = span_s * G_M_S2 / g->alignments[OF_FORCE].size;
    rows h;
    follow_travel(&g->travel, gravity, velocity, span_s, g->rest.quiet, g->window.rate_square);
    real travelled = travel_square(&g->travel) * span_s;
    matrix of_tilt = times(across(up_of(p)), unvouched_walk(p) * span_s);
    add_block(COVARIANCE(p->motion, p->belief), p->motion->size, 0, of_tilt);
    by->angle_covariance = sum(by->angle_covariance, of_tilt);
    add_noise(p, VELOCITY_ROW,
              squared(VELOCITY_WALK) * travelled + means->variance / means->count * squared(gain),
              &by->velocity_variance);
    set_columns(&h, 0, eye(0));
    set_columns(&h, VELOCITY_ROW, eye(1));
    update_by(p, &h, VELOCITY_ROW + 3, scaled(velocity, -1),
              velocity_density(gravity, g->travel.speed_square, travel_square(&g->travel)) /
                  span_s);
}

static void take_force(ae_pipeline *p) {
    mean_fit fit;
    align_tilt(p);
    real size = p->ground->alignments[OF_FORCE].size;
    compare_mean(p, OF_FORCE, scaled(up_of(p), size), size, &fit);
    report_mean(p, OF_FORCE, &fit);
    if (is_tracking(p, OF_FORCE)) update_velocity(p);
}
