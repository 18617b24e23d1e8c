/* The Sun's direction from the cosines that some cells read, with no first guess.
 *
 * Dark cells say only where the Sun is not, and a single lit one leaves a ring. So directions all
 * over the sphere are weighed first, and least squares on the lit cells then refine their mean.
 */

enum { SUN_DIRECTIONS = 400 };

#define SUN_SPACING R(0.09)   /* rad from any direction to the nearest that is tried */
#define WIDEST_SCATTER R(0.1) /* a wider one is an arc or a ring, and its mean stays */
#define WORST_CELL_MISFIT 16  /* past it, no direction explains them */

typedef struct {
    vector normal;
    real cosine, variance; /* the cosine is NaN if the cell is missing */
} lit_cell;

static void fit_sun(const lit_cell *cells, int count, real lowest, ae_observation *out) {
    real least = INF, total = 0;
    int present = 0;
    vector mean = ZERO, first = ZERO;
    matrix scatter = eye(0);
    EACH(c, count) present += is_finite(cells[c].cosine);
    EACH(pass, 3) { /* for the best fit, the mean and the scatter, with nothing stored */
        azimuth way = {1, 0};
        EACH(k, SUN_DIRECTIONS) {
            real height = 1 - R(2 * k + 1) / SUN_DIRECTIONS, ring = root(1 - squared(height)),
                 misfit = 0;
            vector tried = vector_of(ring * way.cosine, ring * way.sine, height),
                   off = difference(tried, first);
            way = next_azimuth(way);
            EACH(c, count)
                if (is_finite(cells[c].cosine)) {
                    real miss = positive_part(dot(cells[c].normal, tried)) - cells[c].cosine;
                    misfit += squared(miss) / (cells[c].variance + squared(SUN_SPACING));
                }
            if (pass == 0) {
                least = lesser(least, misfit);
                continue;
            }
            real weight = MATH(exp)((least - misfit) / 2);
            if (pass == 1) {
                total += weight;
                mean = add_scaled(mean, tried, weight);
            } else scatter = sum(scatter, outer(scaled(off, weight / total), off));
        }
        if (pass == 1) first = unit(add_scaled(all(R(1e-9)), mean, 1 / total));
    }
    /* Four times as wide, since the same cells are about to be used again. */
    matrix prior = invert(plus_eye(times(scatter, 4), squared(SUN_SPACING))), covariance = scatter;
    vector direction = first;
    EACH(round, 3) {
        matrix information = prior, flat = across(direction);
        vector pull = transform(prior, difference(first, direction));
        if (trace_of(scatter) < WIDEST_SCATTER)
            EACH(c, count) {
                real predicted = dot(cells[c].normal, direction);
                if (!(is_finite(cells[c].cosine) && predicted > 0)) continue;
                real grazing = predicted < lowest ? squared(lowest) / 3 : 0;
                real precision =
                    1 / (cells[c].variance + grazing + squared(trace_of(covariance)) / 2);
                information =
                    sum(information, outer(scaled(cells[c].normal, precision), cells[c].normal));
                pull = add_scaled(pull, cells[c].normal, precision * (cells[c].cosine - predicted));
            }
        covariance =
            project(flat, invert(sum(project(flat, information), outer(direction, direction))));
        direction = unit(add(direction, transform(covariance, pull)));
    }
    as_direction(out, least < R(WORST_CELL_MISFIT * present) ? direction : all(UNKNOWN),
                 covariance);
}
