/* The variance of the rate and of the angle that a saturated gyro misses. */

/* An excess is no white noise: while it lasts, the missed angle grows in step with the time. */
static void clip(ae_gyro_track *track, matrix excess, real seconds, real since_sample) {
    matrix old = track->clipping ? track->excess : eye(0), now = track->failed   ? eye(0)
                                                                 : track->silent ? old
                                                                                 : excess;
    matrix acting = trace_of(now) > trace_of(old) ? now : old;
    real lasted = track->clipping ? track->clipped_seconds : 0,
         total = lasted + (track->clipping ? seconds : since_sample);
    real variance = trace_of(acting) + TINY;
    /* The rate about the other axes spreads a missed angle over all three. */
    ae_drive *drive = &track->drive;
    real others = square(drive->end_rate) - quadratic(acting, drive->end_rate) / variance;
    matrix spread = plus_eye(acting, variance * lesser(others * squared(total), 1));
    drive->angle_covariance =
        sum(drive->angle_covariance, times(spread, squared(total) - squared(lasted)));
    drive->rate_covariance = sum(drive->rate_covariance, now);
    track->excess = now;
    track->clipping = trace_of(now) > 0;
    track->clipped_seconds =
        lesser(total, PI / root(variance)); /* past a half turn, nothing is left */
}
