/* What the estimator remembers. It is here so that a caller can own it; none of it is public.
 *
 * A belief is a flat array: the attitude, the other states, and the covariance of their errors.
 * A sensor's errors are kept as deviations from their means.
 */
#ifndef AE_STATE_H
#define AE_STATE_H

#include <stdbool.h>
#include <stddef.h>

#include "estimate.h"

#define AE_ROUNDED(bytes) (((bytes) + 7) / 8 * 8)

/* Enough for the older segment of any stamp to which the timeline may go back. */
#define AE_HISTORY(epochs) (2 * AE_SEGMENT_STAMPS + (epochs) + 1)

enum {
    AE_RECENT = 32,          /* samples that each sensor keeps */
    AE_KNOTS = 5,            /* that a gyro's curve goes through */
    AE_GUESSES = 8,          /* in a search for the heading */
    AE_SEGMENT_STAMPS = 100, /* the monitor keeps one to two segments */
    AE_HYPOTHESES = AE_SENSORS + 3
};

/* A sensor's blocks, in the order of the state. */
enum {
    AE_BIAS,
    AE_SCALE,
    AE_MISALIGNMENT,
    AE_COUPLING,
    AE_TIME_OFFSET = AE_COUPLING + AE_COUPLINGS,
    AE_ALBEDO,
    AE_BLOCKS
};

typedef struct {
    ae_surroundings find;
    void *context;
    bool known;
    ae_ns stamp_ns;
    ae_place place;
} ae_orbit;

/* ---- The filter ---- */

typedef struct {
    short first, past;                     /* its rows of the covariance */
    short row[AE_BLOCKS], size[AE_BLOCKS]; /* a row of 0 is a block that is absent */
    unsigned considered;                   /* a bit for each block */
    bool imperfect;
    ae_real widest_offset;
} ae_layout;

/* The blocks that the second filter adds to a sensor. */
typedef struct {
    unsigned blocks;
    ae_real bias_sigma;
} ae_usual;

typedef struct {
    const ae_model *model;
    const ae_dynamics *dynamics;
    ae_orbit *orbit;
    int size, own_size; /* of the error state, and of its part before the sensors' */
    unsigned sensors, gyros;
    int gravity, compass; /* the sensors on the ground; -1 for none */
    int bias_gyro;        /* whose bias an estimate holds; -1 for none */
    bool imperfect, considers, decays, has_free_rotation;
    ae_real *variance, *walk, *decay;
    ae_real *free_effect; /* three rows; with `free_rotation`, what no sample can show */
    ae_matrix free_rotation;
    ae_real singer_seconds; /* for which the next two hold, by body axis */
    ae_vector singer_response[3];
    ae_matrix singer_noise[3];
    ae_layout layouts[AE_SENSORS];
} ae_motion;

typedef struct {
    ae_vector start_rate, end_rate;
    ae_matrix angle_covariance, rate_covariance;
} ae_drive;

typedef struct {
    ae_vector held, held_before, smoothed, slope;
} ae_trend;

typedef struct {
    ae_vector vector, reference;
    ae_real moved;
    bool exists, has_length;
} ae_last_vector;

/* A sample in body axes. `value` is a rate, a vector, a quaternion or each cell's reading. */
typedef struct {
    ae_vector reference;
    ae_matrix noise;
    ae_real span;
    bool keeps_length, has_length; /* of a vector */
    bool stated, clipped;          /* of a rate: whether `noise` and `excess` hold */
    ae_vector excess_sigma;        /* of the rate past the range, in the gyro's axes */
    ae_real value[AE_WIDTH];
} ae_observation;

typedef struct {
    ae_drive drive;
    bool has_trend;
    ae_trend trend;
    ae_last_vector last;
    ae_observation seen;
} ae_report;

/* Sums of a ground sensor's samples. Once their window is closed, all but `count` are means. */
typedef struct {
    ae_real count, variance;
    ae_vector raw, body, carried, swept;
    ae_matrix axes;
} ae_means;

/* A window, as the prediction takes it. It holds nothing but reals. */
typedef struct {
    ae_quaternion rotation;
    ae_matrix axes, angle_covariance;
    ae_means force;
    ae_real span_s, gravity_length;
    ae_real velocity_variance, disturbance_variance, iron_variance;
} ae_increment;

typedef struct {
    ae_ns start_ns, end_ns;
    ae_real seconds;
    unsigned observed; /* the sensors whose `seen` is for the update */
    unsigned left_out; /* the gyros that get no weight */
    ae_real inputs[AE_INPUTS], end_inputs[AE_INPUTS];
    ae_increment *increment; /* on the ground */
    ae_report of[AE_SENSORS];
} ae_interval;

typedef struct {
    ae_vector value;
    ae_matrix covariance, noise;
    ae_real nis;
    bool used;
    ae_real *cells; /* for photodiodes: each one's value, each one's noise, and the covariance */
} ae_residual;

/* ---- Each sensor's stream ---- */

typedef struct {
    ae_real recent[AE_RECENT];
    ae_real frozen, surprisal, before_hold;
    int32_t repeats;
    bool sudden, confirmed, constant;
} ae_axis;

typedef struct {
    int64_t due;
    int32_t whole, recoveries;
    ae_real hold_evidence, hold_stride;
    bool dropped, stuck, idle;
} ae_freeze;

typedef struct {
    int width;
    int64_t samples, outliers[2];
    ae_real period, usual_length, votes;
    bool dropped;
    ae_freeze freeze;
    ae_ns stamps[AE_RECENT];
    ae_axis axes[AE_WIDTH]; /* last, since only `width` of them are stored */
} ae_trace;

typedef struct {
    int64_t rejected, invalid;
    int32_t streak, missed;
    ae_real cusum, excess;
    bool unproven, calm, tame;
} ae_tally;

typedef struct {
    int32_t count, misses;
    ae_vector total, last, lowest, highest;
    ae_matrix squares;
} ae_sight;

typedef struct {
    ae_real variance, span;
} ae_variation;
typedef struct {
    ae_real spans[AE_KNOTS];
    ae_vector rates[AE_KNOTS];
} ae_knots;

typedef struct {
    ae_drive drive;
    bool silent, failed, clipping;
    ae_real silent_seconds, clipped_seconds;
    ae_variation variation;
    ae_matrix excess;
    ae_knots knots;
    int64_t steps;
    ae_ns stamps[AE_RECENT];
    ae_vector rates[AE_RECENT];
} ae_gyro_track;

typedef struct {
    ae_ns stamp_ns;
    ae_vector value, slope, bend;
} ae_parabola;

typedef struct {
    bool exists;
    ae_trend trend;
    ae_parabola fits[3];
} ae_trend_track;

typedef struct {
    ae_real count, nis;
    ae_vector residual;
    ae_matrix covariance;
} ae_sums;

typedef struct {
    ae_sums faded, unreviewed;
    int fits, judged, far; /* of those unreviewed */
    bool is_plain;
} ae_misfit;

typedef struct {
    ae_vector mean;
    ae_real reach, usual;
} ae_drift;

typedef struct {
    ae_gyro_track track;
    ae_trend_track trend;
    ae_drift drift;
} ae_gyro_channel;

typedef struct {
    ae_gyro_channel *gyro;
    ae_tally tally;
    ae_misfit misfit;
    ae_real scatter; /* in a test: of its residuals, over the stated variance */
    ae_last_vector last;
    ae_sight sight;
    ae_trace trace; /* last, as its axes are */
} ae_channel;

/* ---- On the ground. Arrays of two are for the force and the field. ---- */

typedef struct {
    unsigned sampled;
    ae_real seconds, rate_square;
    ae_quaternion rotation;
    ae_matrix axes, last_axes, angle_covariance;
    ae_vector reading;
    ae_means means[2];
    ae_matrix undistort[AE_SENSORS];
} ae_window;

typedef struct {
    ae_real age_s, size, scatter;
    ae_vector mean;
    bool done, leads;
} ae_alignment;

typedef struct {
    ae_real speed_square, turn, rate_square;
    ae_vector lasting, enduring;
} ae_travel;

typedef struct {
    ae_real white, excess, proof_s, rival_s, alike_s, moved_s, vouches;
    ae_vector last, creep, rival, first_iron, proven_iron;
    ae_matrix first_axes;
} ae_disturbance;

/* Of the gyro's reading, and of the force's and the field's directions. */
typedef struct {
    ae_real elapsed_s, angle_variance, seconds[3], squares[3];
    ae_vector total[3];
} ae_rest_block;

typedef struct {
    ae_rest_block block;
    ae_vector reading, first[3];
    ae_real variance, watched_s, mean_turn, bias_variance;
    bool quiet;
} ae_rest;

typedef struct {
    ae_window window;
    ae_alignment alignments[2];
    ae_real scatters[2];
    ae_quaternion held_attitude;
    ae_vector held_means[2];
    ae_travel travel;
    ae_disturbance disturbance;
    ae_rest rest;
    bool disturbed;
    ae_estimate settled; /* at the last step, as are the errors */
    ae_real *errors;
} ae_ground;

/* ---- The whole filter's stream ---- */

/* In double whatever the build, since a misfit is the small difference of two large sums. */
typedef struct {
    double profile[3][3], perfect_fit, freedoms;
} ae_evidence;

typedef struct {
    bool exists;
    int32_t rejections;
    ae_ns since_ns;
    ae_real square;
    ae_evidence evidence;
} ae_suspicion;

typedef struct {
    ae_ns stamp_ns;
    int64_t recoveries;
    ae_real trouble, calm_s;
    bool whole, sudden, troubled;
    ae_matrix extra_covariance;
} ae_review;

typedef struct {
    ae_real *belief;
    int64_t step;
    ae_ns stamp_ns;
} ae_segment;

/* Each gyro's rate, and the square of the change that noise alone gives it. */
typedef struct {
    ae_real seconds;
    ae_vector rates[AE_GYROS];
    ae_real noises[AE_GYROS];
} ae_readings;

typedef struct {
    bool exists, disturbed, testing;
    int stamps, unreviewed;
    ae_ns moved_ns, plain_ns, until_ns;
    ae_segment older, newer;
    ae_review review;
    int slots;
    unsigned faults[AE_HYPOTHESES]; /* a bit for each sensor, and one for a moving bias */
    ae_real costs[AE_HYPOTHESES];
    ae_vector *offsets, *slopes; /* by hypothesis and sensor */
    ae_readings readings;
} ae_watch;

/* Records of one size, of which only the last `capacity` are kept. */
typedef struct {
    unsigned char *bytes;
    size_t size, stride;
    int capacity;
} ae_ring;

/* An interval, as the monitor and the smoother store it. Its numbers follow. */
typedef struct {
    ae_ns stamp_ns;
    unsigned observed;
    unsigned char flags[AE_SENSORS];
} ae_heard;

/* What one step works on and gives out. Nothing in it lasts to the next. */
typedef struct {
    bool coarse, found, moved, overturned, afresh, has_estimate;
    bool is_open; /* on the ground: this stamp is between two steps of the filter */
    unsigned sampled;
    bool was_without_gyro;
    int64_t were_recoveries;
    struct {
        bool heard, held;
        int32_t streak;
        int64_t rejected;
        ae_real period;
    } was[AE_SENSORS];
    ae_real *previous, *predicted, *predicted_fallback, *spare; /* beliefs */
    ae_real *errors; /* of the first filter, by block: its values, then their covariance */
    ae_estimate estimate;
    ae_residual residuals[AE_SENSORS];
    ae_interval interval;
} ae_work;

typedef struct {
    const ae_model *model;
    ae_motion *motion, *fallback_motion;
    ae_work *work;
    ae_ring *history;
    ae_real *belief, *fallback;
    ae_real *bank; /* the beliefs of a test or of a search, which never run together */
    ae_channel *channels[AE_SENSORS];
    ae_ground *ground;

    int64_t steps, recoveries; /* the first members that change */
    ae_ns first_ns, stamp_ns;
    ae_real inputs[AE_INPUTS];
    bool ready, gives_estimate, has_given;
    ae_real waited;
    ae_quaternion given;
    ae_matrix extra_covariance;
    bool provisional;
    unsigned heard;
    bool has_fallback, without_gyro;
    ae_real rate_walk;
    bool searching, of_tilt;
    ae_real misfits[AE_GUESSES];
    ae_suspicion suspicion;
    ae_watch watch;
    bool learning, adopted, uncured; /* of the second filter */
    ae_real seen_s;
} ae_pipeline;

/* One stamp's samples, whose numbers follow. */
typedef struct {
    ae_ns stamp_ns;
    unsigned sampled, stated; /* bits by sensor */
    unsigned pending;         /* the gyros whose next sample would change the rate here */
    bool stepped;
} ae_epoch;

/* A copy of the state from before some stamp. */
typedef struct {
    int64_t step;
    unsigned char *bytes;
} ae_checkpoint;

typedef struct ae_timeline ae_timeline;
struct ae_timeline {
    const ae_model *model;
    ae_pipeline *first, *second;
    size_t first_bytes, second_bytes;
    ae_ring epochs, histories[2];
    int offsets[AE_SENSORS], input_offset; /* among an epoch's numbers */
    /* Stamps are numbered from the start. Those before `settled` can no longer change. */
    int64_t settled, dirty, count, wary_until;
    ae_ns earliest_ns;
    int checkpoint_count, checkpoint_capacity, spacing;
    void (*on_step)(ae_timeline *, int64_t step);
    bool may_learn, has_usual;
    unsigned lengths; /* the sensors whose length has been compared with their reference's */
    ae_checkpoint *checkpoints;
    ae_orbit orbit;
    ae_usual usual[AE_SENSORS];
};

#endif
