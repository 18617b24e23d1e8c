/* Tells when the gyro reads nothing but its bias. */

#define BLOCK_S R(0.95)
#define CALM_RATE R(0.01) /* the windows' scatter in a block, in rad/s and rad */
#define CALM_FORCE R(0.02)
#define STEADY_RATE 16 /* times the variance of one axis, for the square of three */
#define LONGEST_WATCH_S R(30.5)
#define WIDEST_WATCH R(1.5) /* the angle that the directions miss must stay small */
#define PLAIN_ANGLE R(0.03) /* by which they should have turned */
#define STILL_SHARE R(0.2)
#define LARGEST_BIAS R(0.35)
#define LEAST_LEVEL_SHARE R(0.2) /* of the rate's square: a vehicle turns about its own force */
#define BRISK_TURN R(0.05)       /* which counts as a move */
#define QUIET_FORCE R(0.01)      /* a vehicle shakes more */
#define TURN_SIGMAS 3
#define TURN_MEMORY 4 /* blocks */

/* A block of rest. It counts only once the next is the same, since a turn may begin gently. */
typedef struct {
    vector rate; /* the reading, less the estimated bias */
    real variance, mean_turn;
    bool holds, has_field;
    bool is_bias; /* that rate, however large: the directions have stood still against it */
} stillness;

/* Whether a rate about the vertical may be the bias's error. */
static bool fits_bias(const stillness *still, real turn, real bias_variance) {
    real of_mean = still->variance / (2 * TURN_MEMORY - 1);
    return squared(turn) < squared(TURN_SIGMAS) * (bias_variance + still->variance) &&
           squared(still->mean_turn) < squared(TURN_SIGMAS) * (bias_variance + of_mean);
}

static stillness conclude_block(ae_rest *rest, real window_s, vector bias, vector up) {
    const ae_rest_block block = rest->block;
    vector means[3];
    real scatters[3], due = 0, seen = 0;
    EACH(i, 3) {
        real share = 1 / greater(block.seconds[i], R(1e-12));
        means[i] = scaled(block.total[i], share);
        scatters[i] = block.squares[i] * share - square(means[i]);
    }
    real variance = greater(block.angle_variance / block.elapsed_s, scatters[0] * window_s / 3) /
                    block.elapsed_s;
    bool calm = block.seconds[1] > 0 && scatters[0] < squared(CALM_RATE) &&
                scatters[1] < squared(CALM_FORCE);
    stillness still = {difference(rest->reading, bias), rest->variance, 0, false, false, false};
    still.has_field = block.seconds[2] > 0 && square(rest->first[2]) > 0;
    still.holds =
        calm && rest->watched_s > 0 &&
        square(difference(means[0], rest->reading)) < STEADY_RATE * (variance + rest->variance);

    for (int i = 1; i < 2 + still.has_field; i++) {
        due += square(scaled(cross(still.rate, means[i]), rest->watched_s));
        seen += square(difference(means[i], rest->first[i]));
    }
    real size = square(still.rate);
    still.is_bias = still.holds && due > squared(PLAIN_ANGLE) &&
                    seen < squared(STILL_SHARE) * due && 3 * STEADY_RATE * rest->variance < size &&
                    size < squared(LARGEST_BIAS) &&
                    (still.has_field || due > LEAST_LEVEL_SHARE * size * squared(rest->watched_s));
    /* A slow swing also comes back to where it was, but with another rate. */
    still.is_bias &= distance(means[0], rest->first[0]) < length(still.rate) / 2;

    if (still.holds)
        still.mean_turn = rest->mean_turn + (dot(still.rate, up) - rest->mean_turn) / TURN_MEMORY;
    bool goes_on = still.holds && !still.is_bias &&
                   rest->watched_s + block.elapsed_s < LONGEST_WATCH_S &&
                   size * squared(rest->watched_s + block.elapsed_s) < squared(WIDEST_WATCH);
    rest->watched_s = (goes_on ? rest->watched_s : 0) + (calm ? block.elapsed_s : 0);
    if (!goes_on)
        EACH(i, 3) rest->first[i] = means[i];
    if (!(calm && size < squared(BRISK_TURN))) rest->bias_variance = INF;
    rest->quiet = still.holds && size < squared(BRISK_TURN) && scatters[1] < squared(QUIET_FORCE);
    rest->reading = means[0];
    rest->variance = variance;
    rest->mean_turn = still.mean_turn;
    rest->block = (ae_rest_block){.elapsed_s = 0};
    return still;
}

/* With one more window, whose `values` are NaN where it has no sample. True if a block is full. */
static bool extend_block(ae_rest_block *block, const vector values[3], real seconds,
                         real angle_variance) {
    EACH(i, 3)
        if (is_valid(values[i])) {
            block->seconds[i] += seconds;
            block->total[i] = add_scaled(block->total[i], values[i], seconds);
            block->squares[i] += square(values[i]) * seconds;
        }
    block->angle_variance += angle_variance;
    return (block->elapsed_s += seconds) >= BLOCK_S;
}
