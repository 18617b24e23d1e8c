/* Where a Sun sensor has seen the Sun, and whether it now fails to see it there.
 *
 * Its field of view holds what lies inside both the ellipse and the box of the directions in which
 * the Sun was seen.
 */

#define RESOLUTION (PI / 180) /* nearer directions are the same one */
#define SIGHT_REACH R(1.6)    /* sigmas */
#define FEW_SIGHTINGS 8       /* whose ellipse is only half believed */
#define SURE_SIGHTING (5 * PI / 180)
#define BLIND_AFTER_MISSES 2

static const ae_sight NO_SIGHT = {0, 0, {{0}}, {{0}}, {{1, 1, 1}}, {{-1, -1, -1}}, {{{0}}}};

/* With a margin for the estimate's own error. */
static bool is_in_sight(const ae_sight *sight, vector sun, matrix blur) {
    vector middle = unit(sight->total);
    matrix spread =
        times(project(across(middle), sight->squares), 1 / (R(sight->count) + FEW_SIGHTINGS));
    matrix weights = project(across(middle), invert(plus_eye(spread, squared(RESOLUTION))));
    real far =
        root(absolute(quadratic(weights, sun))) + root(absolute(trace_of(multiply(weights, blur))));
    bool inside = dot(sun, middle) > 0 && far < SIGHT_REACH;
    EACH(i, 3) {
        real high = sight->highest.e[i], low = sight->lowest.e[i];
        inside &= absolute(sun.e[i] - (high + low) / 2) <
                  greater((high - low) / 2 - RESOLUTION, RESOLUTION);
    }
    return inside;
}

/* `sun` is where the estimate has it, and `covariance` is the attitude's. */
static void look(ae_sight *sight, vector sun, matrix covariance, bool seen, bool missed) {
    matrix blur = project(skew(sun), covariance);
    sight->misses = counted(sight->misses, missed && is_in_sight(sight, sun, blur));
    /* A Sun that dwells counts once, or it would draw the ellipse over an edge nearby. */
    if (!(seen && trace_of(blur) < squared(SURE_SIGHTING) &&
          distance(sun, sight->last) > RESOLUTION))
        return;
    sight->count++;
    sight->last = sun;
    sight->total = add(sight->total, sun);
    sight->squares = sum(sight->squares, outer(sun, sun));
    EACH(i, 3) {
        sight->lowest.e[i] = lesser(sun.e[i], sight->lowest.e[i]);
        sight->highest.e[i] = greater(sun.e[i], sight->highest.e[i]);
    }
}
