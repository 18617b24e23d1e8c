/* What the estimator knows before any sample. SI units and radians; variances, not sigmas.
 *
 * layout.py reads these structs, so keep to one plain declaration on each line.
 */
#ifndef AE_MODEL_H
#define AE_MODEL_H

#include <stdint.h>

#ifdef AE_FLOAT
typedef float ae_real;
#else
typedef double ae_real;
#endif

typedef int64_t ae_ns;
typedef struct {
    ae_real e[3];
} ae_vector;
typedef struct {
    ae_real e[3][3];
} ae_matrix;
typedef struct {
    ae_real e[4];
} ae_quaternion; /* x, y, z, w; from body to reference axes */

enum { AE_GYRO, AE_VECTOR, AE_ATTITUDE, AE_COARSE_SUN };
enum { AE_GIVEN, AE_CONSTANT, AE_FIELD, AE_SUN, AE_NADIR, AE_ORBIT_FRAME };
enum { AE_NOT_ON_GROUND, AE_GRAVITY, AE_COMPASS };
enum { AE_NO_MOTION, AE_GYRO_DRIVEN, AE_RIGID_BODY, AE_SINGER };

/* States that each follow dx = decay (mean - x) dt + dw. */
typedef struct {
    int size; /* 0 if the block is absent */
    int considered;
    const ae_real *mean;
    const ae_real *variance; /* at the start */
    const ae_real *walk;     /* the variance that dw adds in a second */
    const ae_real *decay;
} ae_block;

/* An offset in proportion to an input. */
typedef struct {
    int input; /* where its numbers begin among the inputs */
    int width;
    ae_real origin;
    ae_matrix known; /* its first `width` columns */
    ae_block unknown;
} ae_coupling;

typedef struct {
    ae_vector normal; /* in body axes, as are the two ways in which it may tilt */
    ae_vector u;
    ae_vector v;
    ae_real full_sun;
    ae_real dark;
    ae_real variance; /* in parts of the full Sun */
} ae_cell;

typedef struct {
    int kind;
    int width;     /* the numbers in a sample */
    int reference; /* where that comes from */
    ae_vector constant_reference;
    ae_quaternion mounting;
    ae_matrix mounting_matrix;
    ae_matrix offset_to_body; /* the mounting, after the known scale or soft iron */
    int is_aligned;           /* whether both are the identity */
    ae_matrix noise;          /* in body axes; for a gyro, what a second adds to the angle */
    ae_vector known_bias;
    ae_vector range; /* zeros if there is none */
    ae_real period;  /* 0 if it must be learnt */
    ae_real latency;
    ae_real scale_noise;
    ae_real spike; /* 0 if no jump is an outlier */
    int averaged;
    int samples_before_inputs;
    int defines_body;
    ae_block bias;
    ae_block scale;
    ae_block misalignment;
    ae_block time_offset;
    ae_block albedo;
    int coupling_count;
    const ae_coupling *couplings;
    const ae_cell *cells;
    ae_real lowest_cosine; /* under which the Sun grazes a cell */
    ae_real mean_albedo;
    ae_real earthshine_noise;
    int ground; /* what a vector is on the ground */
    ae_real smoothing;
    ae_real tilt_density;
    ae_real heading_density;
    ae_real tolerance;
    ae_matrix local_axes; /* a compass's east, north and up, as columns */
} ae_sensor;

typedef struct {
    int kind;
    ae_block states; /* the rate and what moves it; on the ground, the velocity and the field */
    int with_bias;
    int with_torque;
    int with_dipole;
    int integrated_walks;
    ae_real longest_step;
    ae_vector attitude_walk;
    ae_vector time_constant;
} ae_dynamics;

typedef struct {
    int sensor_count;
    const ae_sensor *sensors;
    int input_count; /* of numbers: none, or torque, dipole, wheel momentum and then any others */
    ae_dynamics motion;
    ae_dynamics fallback; /* for when every gyro has failed */
    ae_matrix inertia;
    int has_orbit;
    int has_guess;
    int guess_in_orbit_frame;
    ae_quaternion guess;
    ae_vector guess_variance;
    ae_real rate_variance; /* of the first guess */
    ae_real gate;          /* in sigmas; 0 if off */
    int recovery;
    int raise_noise;
    int outvote;
    int learn_errors;
    int rehearse;
    ae_ns window_ns; /* how late a sample may come */
    ae_ns longest_gap_ns;
} ae_model;

/* The surroundings at one time, in the reference frame. */
typedef struct {
    ae_vector position;
    ae_vector velocity;
    ae_vector field;
    ae_vector sun;              /* a unit vector */
    ae_vector gravity_gradient; /* the position, scaled to a length of sqrt(3 mu / r^3) */
    ae_quaternion orbit_frame;
    ae_vector orbit_frame_rate; /* in its own axes */
    ae_real shadow_clearance;   /* metres from the edge of the Earth's shadow; negative inside */
} ae_place;

typedef void (*ae_surroundings)(void *context, ae_ns stamp_ns, ae_place *place);

#endif
