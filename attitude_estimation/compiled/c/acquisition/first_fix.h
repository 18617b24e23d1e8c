/* Finds the attitude when the filter knows too little of it to linearise. */

#define COARSE_VARIANCE R(0.09)
#define LEAST_GAIN 4 /* in variance; an ordinary update copes with less */

/* A sample as of an ideal sensor: a direction, or a whole attitude. */
static ae_evidence evidence_of(const ae_sensor *sensor, const ae_observation *seen, real blur) {
    matrix noise = plus_eye(seen->noise, blur);
    if (sensor->kind == AE_ATTITUDE) return attitude_evidence(load_quaternion(seen->value), noise);
    return direction_evidence(load(seen->value), seen->reference, noise);
}

/* Solves Wahba's problem for the belief and the samples together. True if that tells much more. */
static bool acquire(quaternion attitude, matrix covariance, ae_evidence samples, real nis_limit,
                    fix *found) {
    ae_evidence evidence = NO_EVIDENCE;
    join(&evidence, attitude_evidence(attitude, covariance), 1);
    vector before = solve(&evidence).variances;
    join(&evidence, samples, 1);
    *found = solve(&evidence);
    bool gained = false;
    EACH(i, 3)
        gained |= before.e[i] > COARSE_VARIANCE && found->variances.e[i] * LEAST_GAIN < before.e[i];
    return gained && found->misfit < nis_limit;
}

/* A covariance about a fix that is wide enough for its own samples to be used again. */
static matrix widened(fix found) {
    EACH(i, 3) found.variances.e[i] = lesser(LEAST_GAIN * found.variances.e[i], UNKNOWN_VARIANCE);
    return fix_covariance(&found);
}
