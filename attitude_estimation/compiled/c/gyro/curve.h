/* The rate between a gyro's samples, where it changes too fast for a straight line.
 *
 * It is Newton's series through the last five samples, newest first, which are rates or mean rates.
 * The series ends before its smallest term, and that term tells what is missed.
 */

#define HANDICAP R(1.15) /* of a term's square, by order: at a kink a line is best */
#define MISS_LASTS 6     /* samples, over which it adds up as a bias would */

/* As if it had been steady, so that the first change counts as sudden. */
static void start_knots(ae_knots *knots, vector rate) {
    EACH(k, AE_KNOTS) {
        knots->spans[k] = INF;
        knots->rates[k] = rate;
    }
}

static inline void push_knot(ae_knots *knots, real span, vector rate) {
    for (int k = AE_KNOTS - 1; k; k--) {
        knots->spans[k] = knots->spans[k - 1];
        knots->rates[k] = knots->rates[k - 1];
    }
    knots->spans[0] = span;
    knots->rates[0] = rate;
}

/* A sample close to the last becomes one with it, as their difference would be all noise. */
static inline void add_knot(ae_knots *knots, real span, vector rate, bool is_close, bool averaged) {
    if (!is_close) {
        push_knot(knots, span, rate);
        return;
    }
    knots->spans[0] += span;
    knots->rates[0] = averaged ? add_scaled(knots->rates[0], difference(rate, knots->rates[0]),
                                            span / knots->spans[0])
                               : rate;
}

typedef struct {
    real differences[AE_KNOTS][AE_KNOTS]; /* row k, times the samples, is the k-th difference */
    vector basis[AE_KNOTS];               /* what each adds at the step's start, middle and end */
} series;

/* Mean rates are the first divided differences of the angle, whose slope is then the rate. */
static void find_series(const real *spans, real seconds, real wait, bool averaged, series *out) {
    real stamps[AE_KNOTS + 1] = {0}, table[AE_KNOTS][AE_KNOTS];
    vector product = all(1), slope = ZERO;
    EACH(k, AE_KNOTS) {
        stamps[k + 1] = stamps[k] - (spans[k] < INF ? spans[k] : spans[0]);
        EACH(j, AE_KNOTS) table[k][j] = R(k == j);
    }
    EACH(order, AE_KNOTS) {
        if (order)
            EACH(k, AE_KNOTS - order) {
                real per_width = 1 / (stamps[k] - stamps[k + order + averaged]);
                EACH(j, AE_KNOTS) table[k][j] = (table[k][j] - table[k + 1][j]) * per_width;
            }
        EACH(j, AE_KNOTS) out->differences[order][j] = table[0][j] / table[0][0];
        EACH(t, 3) {
            real since = -wait - seconds * R(2 - t) / 2 - stamps[order];
            slope.e[t] = slope.e[t] * since + product.e[t];
            out->basis[order].e[t] = (averaged ? slope.e[t] : product.e[t]) * table[0][0];
            product.e[t] *= since;
        }
    }
}

/* Over a step that ends `wait` before the first of `knots`, each of which has this `noise`. */
static void curve(ae_drive *drive, const ae_knots *knots, real seconds, real wait, matrix noise,
                  bool averaged) {
    series newton;
    vector terms[AE_KNOTS], start = ZERO, middle = ZERO, end = ZERO;
    real least = INF, left = 0, handicap = 1, weights[AE_KNOTS] = {0};
    int first_left = 2;
    find_series(knots->spans, seconds, wait, averaged, &newton);
    EACH(k, AE_KNOTS) {
        terms[k] = ZERO;
        EACH(j, k + 1) terms[k] = add_scaled(terms[k], knots->rates[j], newton.differences[k][j]);
        real size = positive_part(square(terms[k]) -
                                  sum_of_squares(newton.differences[k], k + 1) * trace_of(noise));
        if (k >= 2 && size * handicap < least) {
            least = size * handicap;
            left = size;
            first_left = k;
        }
        handicap *= HANDICAP;
    }
    EACH(k, first_left) {
        const real *basis = newton.basis[k].e;
        start = add_scaled(start, terms[k], basis[0]);
        middle = add_scaled(middle, terms[k], basis[1]);
        end = add_scaled(end, terms[k], basis[2]);
        EACH(j, k + 1) weights[j] += newton.differences[k][j] * basis[2];
    }
    vector mean = scaled(add_scaled(add(start, end), middle, 4), R(1) / 6),
           basis = newton.basis[first_left];
    /* A filter takes the rate as linear. This start gives it the curve's integral and coning. */
    vector shift = difference(scaled(mean, 2), add(start, end)),
           coning = scaled(cross(start, end), seconds / 12);
    real turn_square = square(mean) * squared(seconds);
    real missed = left * squared((basis.e[0] + 4 * basis.e[1] + basis.e[2]) / 6) +
                  left * squared(basis.e[2] - basis.e[0]) * turn_square / 144 +
                  square(coning) * squared(turn_square / 60);
    drive->start_rate = add_scaled(add(start, shift), cross(shift, end), -seconds / 6);
    drive->end_rate = end;
    drive->angle_covariance =
        plus_eye(drive->angle_covariance, missed * seconds * knots->spans[0] * MISS_LASTS / 3);
    drive->rate_covariance = plus_eye(times(noise, greater(sum_of_squares(weights, AE_KNOTS), 1)),
                                      left * squared(basis.e[2]) / 3);
}
