/* The errors that gyros and vector sensors share. In the sensor's own axes,
 *
 *     reading = (I + scale + misalignment) truth + bias + sum of coupling (input - origin) + noise
 */

/* The misalignment's terms are xy, xz, yx, yz, zx and zy. */
static inline int term_row(int term) { return term / 2; }
static inline int term_column(int term) { return term % 2 + (term % 2 >= term / 2); }
static inline int mirrored_term(int term) {
    return 2 * term_column(term) + term_row(term) - (term_row(term) > term_column(term));
}

static inline vector offset_in_body(const ae_sensor *sensor, vector offset) {
    return sensor->is_aligned ? offset : transform(sensor->offset_to_body, offset);
}

static inline bool has_range(const ae_sensor *sensor) { return sensor->range.e[0] > 0; }

/* Whether any axis of a raw sample reads so many times the range. */
static bool is_past_range(const ae_sensor *sensor, const real *value, real share) {
    bool past = false;
    if (has_range(sensor))
        EACH(i, 3) past |= absolute(value[i]) >= share * sensor->range.e[i];
    return past;
}

#define AT_RANGE R(0.99) /* a converter's last step leaves the reading just short of it */

/* An input with no value yet is taken at its origin. */
static inline real departure(const ae_coupling *coupling, const real *inputs, int part) {
    return or_zero(inputs[coupling->input + part] - coupling->origin);
}

static vector known_offset(const ae_sensor *sensor, const real *inputs) {
    vector offset = ZERO;
    EACH(c, sensor->coupling_count)
        EACH(j, sensor->couplings[c].width) {
            const ae_coupling *coupling = sensor->couplings + c;
            offset = add_scaled(offset, column(coupling->known, j), departure(coupling, inputs, j));
        }
    return offset_in_body(sensor, offset);
}

/* What the estimated couplings add, in the sensor's axes. */
static vector coupled_offset(const ae_sensor *sensor, const ae_layout *at, const real *x,
                             const real *inputs) {
    vector offset = ZERO;
    EACH(c, sensor->coupling_count) {
        const ae_coupling *coupling = sensor->couplings + c;
        int row = at->row[AE_COUPLING + c];
        if (row)
            EACH(i, 3)
                EACH(j, coupling->width) {
                    offset.e[i] +=
                        x[row + i * coupling->width + j] * departure(coupling, inputs, j);
                }
    }
    return offset;
}

/* In body axes. */
static inline vector offset_of(const ae_sensor *sensor, const ae_layout *at, const real *x,
                               const real *inputs) {
    vector offset = at->row[AE_BIAS] ? load(x + at->row[AE_BIAS]) : ZERO;
    if (AE_HAS_ERRORS && sensor->coupling_count)
        offset = add(offset, coupled_offset(sensor, at, x, inputs));
    return offset_in_body(sensor, offset);
}

static inline bool is_distorted(const ae_layout *at) {
    return AE_HAS_ERRORS && (at->row[AE_SCALE] || at->row[AE_MISALIGNMENT]);
}

/* I + scale + misalignment, in body axes. */
static matrix distortion_of(const ae_sensor *sensor, const ae_layout *at, const real *x) {
    if (!is_distorted(at)) return eye(1);
    matrix m = at->row[AE_SCALE] ? diagonal_matrix(load(x + at->row[AE_SCALE])) : eye(0);
    if (at->row[AE_MISALIGNMENT])
        EACH(t, 6) m.e[term_row(t)][term_column(t)] = x[at->row[AE_MISALIGNMENT] + t];
    return plus_eye(
        multiply(multiply(sensor->mounting_matrix, m), transposed(sensor->mounting_matrix)), 1);
}

/* Sets the columns of its errors, for this true vector. The inputs are the mean of two sets. */
static void three_axis_jacobian(const ae_sensor *sensor, const ae_layout *at, vector truth,
                                const real *inputs, const real *early, rows *h) {
    if (at->row[AE_BIAS]) set_columns(h, at->row[AE_BIAS], sensor->offset_to_body);
    if (!AE_HAS_ERRORS || !at->imperfect) return;
    matrix axes = transposed(sensor->mounting_matrix);
    vector own = transform(axes, truth);
    if (at->row[AE_SCALE])
        EACH(i, 3) set_column(h, at->row[AE_SCALE] + i, scaled(load(axes.e[i]), own.e[i]));
    if (at->row[AE_MISALIGNMENT])
        EACH(t, 6) {
            set_column(h, at->row[AE_MISALIGNMENT] + t,
                       scaled(load(axes.e[term_row(t)]), own.e[term_column(t)]));
        }
    EACH(c, sensor->coupling_count) {
        const ae_coupling *coupling = sensor->couplings + c;
        int row = at->row[AE_COUPLING + c];
        if (row)
            EACH(i, 3)
                EACH(j, coupling->width) {
                    real size =
                        (departure(coupling, inputs, j) + departure(coupling, early, j)) / 2;
                    set_column(h, row + i * coupling->width + j,
                               scaled(column(sensor->offset_to_body, i), size));
                }
    }
}
