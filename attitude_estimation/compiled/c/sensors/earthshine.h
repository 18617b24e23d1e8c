/* The sunlight that a matt, evenly white Earth sends to a spacecraft. */

enum { PATCHES = 96, PATTERNS = 6 };

#define EARTH_RADIUS_M R(6378137.0)

/* A point that goes round by the golden angle, as the seeds of a sunflower do. */
typedef struct {
    real cosine, sine;
} azimuth;

static inline azimuth next_azimuth(azimuth a) {
    const real cosine = R(-0.7373688780783197), sine = R(0.6754902942615238);
    return (azimuth){a.cosine * cosine - a.sine * sine, a.sine * cosine + a.cosine * sine};
}

typedef struct {
    vector light;            /* its direction times its irradiance, in full Suns */
    real patterns[PATTERNS]; /* how the albedo may vary: Zernike's first polynomials */
} patch;

/* The Earth's disc, in any axes. Its patches fill equal solid angles, along a spiral. */
typedef struct {
    matrix from_orbit_frame;
    vector sun; /* in the orbit frame */
    real height, cap, sun_height;
    azimuth way;
    int done;
} disc;

static disc disc_seen_from(const ae_place *place, quaternion attitude) {
    real height = length(place->position) / EARTH_RADIUS_M;
    return (disc){as_matrix(compose(inverse(attitude), place->orbit_frame)),
                  to_body(place->orbit_frame, place->sun),
                  height,
                  1 - root(positive_part(1 - 1 / squared(height))),
                  dot(place->position, place->sun) / EARTH_RADIUS_M,
                  {1, 0},
                  0};
}

static inline patch next_patch(disc *earth) {
    real share = (R(earth->done++) + R(0.5)) / PATCHES, down = 1 - earth->cap * share;
    real out = root(1 - squared(down)), radius = root(share);
    vector direction = vector_of(out * earth->way.cosine, out * earth->way.sine, down);
    real range = earth->height * down - root(positive_part(1 - squared(earth->height * out)));
    real lit = positive_part(earth->sun_height + range * dot(direction, earth->sun));
    real x = radius * earth->way.cosine, y = radius * earth->way.sine;
    earth->way = next_azimuth(earth->way);
    return (patch){
        scaled(transform(earth->from_orbit_frame, direction), lit * (2 * earth->cap / PATCHES)),
        {1, 2 * x, 2 * y, root(3) * (2 * share - 1), root(6) * (x * x - y * y), root(24) * x * y}};
}
