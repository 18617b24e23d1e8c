/* How fast the body moves, which says how far its accelerometer can be trusted. */

#define SPEED_MEMORY 2 /* times `smoothing` */
#define LASTING_MEMORY 3
#define TRAVEL_SPEED_M_S 1   /* a hand's lasting velocity stays under this */
#define VELOCITY_WALK R(1.4) /* in a second, for each m/s that lasts */
#define TILT_WALK R(0.04)    /* for each that endures */
#define ENDURING_MEMORY_S 30 /* longer than a vehicle accelerates */
#define ENDURING_IF_QUIET_S 3
#define ENDURING_IF_LIVELY_S 8 /* as no vehicle tumbles */
#define LIVELY_RATE R(0.7)
#define ARM_M R(0.2) /* a rotation moves the sensors too */
#define MOVING_M_S R(0.25)

/* At the start, a steady turn about the vertical may be a car's, whose force is tilted. */
#define CAR_SPEED_M_S 10
#define CAR_TILT R(0.15)
#define SLOWEST_TURN R(0.03)
#define SHAKEN_SPEED_M_S 3 /* for a force that scatters by 1 g */
#define SHAKEN_TILT R(0.3)
#define VIBRATION R(0.02) /* of the force, which shows that something carries it */
#define CARRIED_SPEED_M_S 2
#define STILL_SPEED_M_S R(0.01)
#define STILL_TILT R(0.03)

static void follow_travel(ae_travel *t, const ae_sensor *gravity, vector velocity, real span_s,
                          bool quiet, real rate_square) {
    real quick = span_s / (span_s + SPEED_MEMORY * gravity->smoothing),
         slow = span_s / (span_s + LASTING_MEMORY * gravity->smoothing);
    real enduring_s = quiet ? ENDURING_IF_QUIET_S
                            : greater(ENDURING_MEMORY_S / (1 + rate_square / squared(LIVELY_RATE)),
                                      ENDURING_IF_LIVELY_S);
    t->speed_square += (square(velocity) - t->speed_square) * quick;
    t->lasting = add_scaled(t->lasting, difference(velocity, t->lasting), slow);
    t->enduring =
        add_scaled(t->enduring, difference(velocity, t->enduring), span_s / (span_s + enduring_s));
}

/* The square of the speed that lasts, less what a hand gives. */
static inline real travel_square(const ae_travel *t) {
    return squared(square(t->lasting)) / (square(t->lasting) + squared(TRAVEL_SPEED_M_S));
}

/* The variance that a second adds to the tilt. */
static inline real tilt_walk(const ae_travel *t) {
    real size = square(t->enduring);
    return squared(TILT_WALK) * size *
           squared(size / greater(size, t->speed_square + squared(STILL_SPEED_M_S)));
}

/* From 0 at rest to 1. */
static inline real moving_share(const ae_travel *t, real rate_square) {
    real speed_square = t->speed_square + squared(ARM_M) * rate_square;
    return speed_square / (speed_square + squared(MOVING_M_S));
}

/* What to expect before a velocity is known. Returns the variance of the mean force's tilt. */
static real align_travel(ae_travel *t, real scatter, real turn, real rate_square, real gain) {
    t->turn += (turn - t->turn) * gain;
    t->rate_square += (rate_square - t->rate_square) * gain;
    real steady =
        squared(squared(lesser(squared(t->turn) / (t->rate_square + squared(SLOWEST_TURN)), 1)));
    real carried = squared(scatter) / (squared(scatter) + squared(squared(VIBRATION)));
    t->lasting = t->enduring = ZERO;
    t->speed_square = squared(STILL_SPEED_M_S) + squared(SHAKEN_SPEED_M_S) * scatter +
                      squared(CAR_SPEED_M_S) * steady + squared(CARRIED_SPEED_M_S) * carried;
    return squared(STILL_TILT) + squared(SHAKEN_TILT) * scatter +
           squared(CAR_TILT) * greater(steady, carried);
}
