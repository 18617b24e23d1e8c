/* What comes out of the estimator. */
#ifndef AE_ESTIMATE_H
#define AE_ESTIMATE_H

#include "model.h"

/* The bits of `warnings`. */
enum {
    AE_UNDECIDED = 1,    /* the sensors disagree, and it is not yet clear which is wrong */
    AE_WITHOUT_GYRO = 2, /* every gyro has failed, so the fallback filter runs */
    AE_RECOVERED = 4     /* the attitude was just reset to samples that had been rejected */
};

/* The bits of `sensor_warnings`. */
enum {
    AE_SILENT = 1,        /* its samples have stopped */
    AE_STUCK = 2,         /* it repeats a value, so its samples are dropped */
    AE_NOISY = 4,         /* it is noisier than its settings say, so its measured noise is used */
    AE_DISAGREES = 8,     /* it is excluded until it agrees with the estimate again */
    AE_SATURATED = 16,    /* a gyro is at its `range` */
    AE_BIAS_MOVES = 32,   /* a gyro's bias drifts faster than its settings say */
    AE_LEARNT = 64,       /* it has undeclared errors, which are now estimated */
    AE_UNCURED = 128,     /* its residuals stay too large, and no usual error explains them */
    AE_DISTURBED = 256,   /* a compass is in a disturbed field */
    AE_AWAITS_INPUT = 512 /* its first coupled input has no value yet; the next has the next bit */
};

typedef struct {
    ae_ns stamp_ns;
    ae_quaternion attitude;
    ae_vector rate;           /* relative to inertial space, in body axes */
    ae_vector bias;           /* of the first gyro, in body axes */
    ae_vector torque, dipole; /* like the bias, zero unless they are estimated */
    ae_real covariance[9][9]; /* of the attitude (a small rotation in body axes), rate and bias */
    unsigned warnings;
    unsigned sensor_warnings[AE_SENSORS];
} ae_estimate;

/* What became of a sensor's samples since the filter last started. */
typedef struct {
    int64_t used, rejected, invalid;
} ae_counts;

#endif
