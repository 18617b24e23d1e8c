/* What comes out of the estimator. */
#ifndef AE_ESTIMATE_H
#define AE_ESTIMATE_H

#include "model.h"

/* The bits of `warnings`. */
enum { AE_UNDECIDED = 1, AE_WITHOUT_GYRO = 2, AE_RECOVERED = 4 };

/* The bits of `sensor_warnings`. AE_AWAITS_INPUT is for its first coupling, and so on upwards. */
enum {
    AE_SILENT = 1,
    AE_STUCK = 2,
    AE_NOISY = 4,
    AE_DISAGREES = 8,
    AE_SATURATED = 16,
    AE_BIAS_MOVES = 32,
    AE_LEARNT = 64,
    AE_UNCURED = 128,
    AE_DISTURBED = 256,
    AE_AWAITS_INPUT = 512
};

typedef struct {
    ae_ns stamp_ns;
    ae_quaternion attitude;
    ae_vector rate;           /* against inertial space, in body axes */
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
