/* A sensor of the whole attitude: reading = attitude, mounting, misalignment and noise composed. */

static void observe_attitude(const ae_sensor *sensor, ae_orbit *orbit, sample given,
                             ae_observation *seen) {
    quaternion attitude =
        compose(normalised(load_quaternion(given.value)), inverse(sensor->mounting));
    if (AE_HAS_ORBIT && sensor->reference == AE_ORBIT_FRAME)
        attitude = compose(place_at(orbit, given.stamp_ns)->orbit_frame, attitude);
    store_quaternion(seen->value, attitude);
    matrix stated;
    bool disowned, valid = stated_covariance(sensor, given, 1000, &stated, &disowned);
    seen->noise = plus_eye(valid ? stated : sensor->noise, LEAST_VARIANCE);
    if (disowned) blank(sensor, seen);
}

static vector misalignment_in_body(const ae_sensor *sensor, const ae_layout *at, const real *x) {
    int row = at->row[AE_MISALIGNMENT];
    return row ? transform(sensor->mounting_matrix, load(x + row)) : ZERO;
}

static void linearise_attitude(const ae_sensor *sensor, const ae_layout *at,
                               const ae_observation *seen, quaternion attitude, const real *x,
                               rows *h, ae_residual *fit) {
    vector rotation = misalignment_in_body(sensor, at, x);
    fit->value = minus(load_quaternion(seen->value), plus(attitude, rotation));
    fit->noise = seen->noise;
    clear_rows(h, at->past);
    set_columns(h, 0, into_rotated(rotation));
    if (at->row[AE_MISALIGNMENT])
        set_columns(h, at->row[AE_MISALIGNMENT],
                    multiply(right_jacobian(rotation), sensor->mounting_matrix));
}
