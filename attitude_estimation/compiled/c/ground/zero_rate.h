/* What a step learns of the first gyro's bias from rest. */

#define LEFT_OF_BIAS R(0.05) /* the sigma of the share of it that may have been a rotation */

static void take_bias(ae_pipeline *p, const stillness *still) {
    int s = first_gyro(p->motion), row = p->motion->layouts[s].row[AE_BIAS];
    matrix into_body = sensor_of(p->motion, s)->offset_to_body,
           seen = still->has_field ? eye(1) : across(up_of(p));
    vector rate = transform(seen, still->rate);
    vector found = add(load(STATES(p->belief) + row), transform(invert(into_body), rate));
    rows h;
    start_afresh(p);
    store(STATES(p->belief) + row, found);
    clear_rows(&h, row);
    set_columns(&h, row, multiply(seen, into_body));
    update_by(p, &h, row + 3, ZERO, squared(LEFT_OF_BIAS) * square(rate));
}

/* The rate about the vertical is zero, unless a sound compass can tell. */
static void update_at_rest(ae_pipeline *p, const stillness *still) {
    int s = first_gyro(p->motion), row = p->motion->layouts[s].row[AE_BIAS];
    vector up = up_of(p);
    matrix along = outer(up, up);
    rows h;
    clear_rows(&h, row);
    set_columns(&h, row, multiply(along, sensor_of(p->motion, s)->offset_to_body));
    matrix unsure = project_rows(&h, row + 3, COVARIANCE(p->motion, p->belief), p->motion->size);
    real *least = &p->ground->rest.bias_variance; /* or a drift would come to fit */
    *least = lesser(trace_of(unsure), *least);
    if (still->holds && !still->is_bias && (!still->has_field || p->ground->disturbed) &&
        fits_bias(still, dot(still->rate, up), *least))
        update_by(p, &h, row + 3, transform(along, still->rate), still->variance);
}

static void take_rest(ae_pipeline *p) {
    const ae_window *window = &p->ground->window;
    int s = first_gyro(p->motion);
    const ae_sensor *gyro = sensor_of(p->motion, s);
    vector values[3] = {window->reading, unit(window->means[OF_FORCE].raw),
                        unit(window->means[OF_FIELD].raw)};
    if (!extend_block(&p->ground->rest.block, values, window->seconds,
                      trace_of(window->angle_covariance) / 3))
        return;
    vector bias = add(first_bias(gyro), offset_of(gyro, p->motion->layouts + s, STATES(p->belief),
                                                  inputs_at(&p->work->interval, gyro)));
    stillness still = conclude_block(&p->ground->rest, window->seconds, bias, up_of(p));
    if (still.is_bias) take_bias(p, &still);
    update_at_rest(p, &still);
}
