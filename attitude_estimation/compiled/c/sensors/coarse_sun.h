/* Photodiodes or solar panels. Each cell is one row:
 *
 *     reading = bias + full_sun (1 + scale) (max(n.sun, 0) + albedo sum of max(n.patch, 0)) + noise
 */

#define CELL_TWILIGHT_M R(40e3) /* so near the shadow, the air and the penumbra dim the Sun */
#define HIGHEST_RIM R(0.6)      /* a cosine */
#define SHADE_ODDS R(0.1)       /* that the Sun under it is hidden */

typedef struct {
    vector normal; /* a unit vector, tilted by the cell's misalignment */
    real stretch;  /* its length before it was made one */
    real gain, measured;
    vector earthlight;
    real by_albedo[PATTERNS];
} cell_view;

static void observe_cells(const ae_sensor *sensor, ae_orbit *orbit, sample given,
                          ae_observation *seen) {
    const ae_place *place = place_at(orbit, given.stamp_ns);
    bool any = false; /* all zeros is a driver's "no reading" */
    EACH(c, sensor->width) {
        any |= given.value[c] != 0;
        seen->value[c] = (given.value[c] - sensor->cells[c].dark) / sensor->cells[c].full_sun;
    }
    seen->reference = place->sun;
    if (!any || place->shadow_clearance < CELL_TWILIGHT_M) blank(sensor, seen);
}

static void view_cells(const ae_sensor *sensor, const ae_layout *at, const ae_observation *seen,
                       const ae_place *place, quaternion attitude, const real *x,
                       cell_view *views) {
    const short *row = at->row;
    EACH(c, sensor->width) {
        const ae_cell *cell = sensor->cells + c;
        const real *tilt = x + row[AE_MISALIGNMENT] + 2 * c;
        vector normal = cell->normal;
        if (row[AE_MISALIGNMENT])
            normal = add_scaled(add_scaled(normal, cell->u, tilt[0]), cell->v, tilt[1]);
        views[c] =
            (cell_view){unit(normal),
                        length(normal),
                        row[AE_SCALE] ? 1 + x[row[AE_SCALE] + c] : 1,
                        seen->value[c] - (row[AE_BIAS] ? x[row[AE_BIAS] + c] / cell->full_sun : 0),
                        ZERO,
                        {0}};
    }
    disc earth = disc_seen_from(place, attitude);
    EACH(k, PATCHES) {
        patch ground = next_patch(&earth);
        real albedo = sensor->mean_albedo;
        if (row[AE_ALBEDO])
            EACH(j, PATTERNS) albedo += x[row[AE_ALBEDO] + j] * ground.patterns[j];
        EACH(c, sensor->width) {
            real cosine = dot(views[c].normal, ground.light);
            if (cosine <= 0) continue;
            views[c].earthlight = add_scaled(views[c].earthlight, ground.light, albedo);
            EACH(j, PATTERNS) views[c].by_albedo[j] += cosine * ground.patterns[j];
        }
    }
}

/* The standard normal distribution function, within 2%. */
static real share_below(real sigmas) { return 1 / (1 + MATH(exp)(R(-1.7) * sigmas)); }

/* Whether no sunlight is likelier than the cosine. `dark` is a dark cell's variance. */
static bool is_shaded(real sunlight, real cosine, real dark, real cosine_variance) {
    real lit = dark + cosine_variance, log_odds = MATH(log)(squared(SHADE_ODDS) * lit / dark);
    return cosine < HIGHEST_RIM &&
           log_odds + squared(sunlight - cosine) / lit - squared(sunlight) / dark > 0;
}

/* Cell c is row c % 3 of h[c / 3], which must be clear. */
static void linearise_cells(const ae_motion *motion, int s, const ae_observation *seen,
                            ae_ns stamp_ns, quaternion attitude, matrix covariance, const real *x,
                            rows *h, real *residuals, real *noises) {
    const ae_sensor *sensor = sensor_of(motion, s);
    const short *row = motion->layouts[s].row;
    const ae_place *place = place_at(motion->orbit, stamp_ns);
    vector sun = to_body(attitude, place->sun);
    real lowest = sensor->lowest_cosine;
    cell_view views[AE_WIDTH];
    view_cells(sensor, motion->layouts + s, seen, place, attitude, x, views);
    EACH(c, sensor->width) {
        const ae_cell *cell = sensor->cells + c;
        const cell_view *view = views + c;
        /* Low over a cell, the Sun may give anything from nothing to the cosine. Nor is it sure,
         * with an unsure attitude, on which side of that angle or of the cell's plane it stands. */
        real cosine = dot(view->normal, sun);
        real variance = quadratic(covariance, cross(view->normal, sun)) + LEAST_VARIANCE,
             sigma = root(variance);
        real grazing = share_below((lowest - cosine) / sigma) - share_below(-cosine / sigma - 1);
        real clouds = sensor->earthshine_noise * sensor->mean_albedo * view->by_albedo[0];
        noises[c] = cell->variance + greater(grazing, 0) * (squared(lowest) + variance) +
                    squared(clouds) + squared(trace_of(covariance)) / 4;
        /* Higher up, a rim may still hide it: then the cell reads the Earth's light alone. */
        real of_earth = view->gain * dot(view->normal, view->earthlight);
        real dark = cell->variance + squared(clouds) + squared(of_earth / 3);
        bool shaded =
            cosine > lowest && is_shaded(view->measured - of_earth, cosine, dark, variance);
        vector light = add_scaled(view->earthlight, sun, cosine > 0 && !shaded);
        real irradiance = dot(view->normal, light), *jacobian = h[c / 3].e[c % 3];
        residuals[c] = view->measured - view->gain * irradiance;
        store(jacobian, scaled(cross(view->normal, light), view->gain));
        if (row[AE_BIAS]) jacobian[row[AE_BIAS] + c] = 1 / cell->full_sun;
        if (row[AE_SCALE]) jacobian[row[AE_SCALE] + c] = irradiance;
        if (row[AE_MISALIGNMENT]) {
            vector sideways =
                scaled(add_scaled(light, view->normal, -irradiance), view->gain / view->stretch);
            jacobian[row[AE_MISALIGNMENT] + 2 * c] = dot(cell->u, sideways);
            jacobian[row[AE_MISALIGNMENT] + 2 * c + 1] = dot(cell->v, sideways);
        }
        if (row[AE_ALBEDO])
            EACH(j, PATTERNS) jacobian[row[AE_ALBEDO] + j] = view->gain * view->by_albedo[j];
    }
}
