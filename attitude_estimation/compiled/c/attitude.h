/* The attitude estimator, for flight. Compile attitude.c, and include only this.
 *
 * SI units and radians. A stamp counts nanoseconds, and lies within 146 years of zero. No function
 * may run while another does on the same estimator, such as from an interrupt.
 */
#ifndef AE_ATTITUDE_H
#define AE_ATTITUDE_H

#include "settings.h"
#include "state.h"

#if AE_STAMPS < 4
#error AE_STAMPS must be at least 4
#endif
#if defined(__FAST_MATH__) || (defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__)
#error NaN stands for a missing sample, so compile without -ffast-math
#endif

#ifdef __cplusplus
extern "C" {
#endif

/* In bytes. The state is there twice, since a checkpoint of it lets a late sample be used. */
#define AE_CHANNEL_MEMORY                                                                          \
    (AE_SENSORS * (offsetof(ae_channel, trace.axes) + 8) + AE_AXES * sizeof(ae_axis) +             \
     AE_GYROS * sizeof(ae_gyro_channel))
#define AE_STATE_MEMORY                                                                            \
    (AE_FILTERS * (sizeof(ae_pipeline) + AE_CHANNEL_MEMORY + 64) +                                 \
     AE_HAS_GROUND * (sizeof(ae_ground) + 16) + AE_STATE_REALS * sizeof(ae_real))
#define AE_WORK_MEMORY                                                                             \
    (AE_FILTERS * (sizeof(ae_work) + 2 * sizeof(ae_motion) + 8 * AE_SENSORS + 64) +                \
     AE_HAS_GROUND * (sizeof(ae_increment) + 8) + AE_WORK_REALS * sizeof(ae_real))
#define AE_QUEUE_MEMORY                                                                            \
    ((AE_STAMPS) * AE_ROUNDED(sizeof(ae_epoch) + AE_SAMPLE_REALS * sizeof(ae_real)))
#define AE_HISTORY_MEMORY                                                                          \
    ((AE_HEARD_REALS > 0) * AE_HISTORY(AE_STAMPS) *                                                \
     (AE_FILTERS * (sizeof(ae_heard) + 4) + AE_HEARD_REALS * sizeof(ae_real)))
#define AE_MEMORY (2 * AE_STATE_MEMORY + AE_WORK_MEMORY + AE_QUEUE_MEMORY + AE_HISTORY_MEMORY)

/* Since `ae_start`. */
typedef struct {
    int64_t restarts;  /* because the clock went back or jumped ahead */
    int64_t dropped;   /* samples and inputs that were taken, but lay too far from the clock */
    int64_t crowdings; /* times that AE_STAMPS were too few, for a sample or for `ae_update` */
} ae_events;

/* All its memory except the stack. It points into itself, so do not copy or move it. */
typedef struct {
    ae_timeline timeline;
    ae_checkpoint checkpoint;
    ae_ns clock_ns; /* the latest `now_ns` */
    ae_events events;
    int64_t memory[AE_MEMORY / sizeof(int64_t) + 1];
} ae_estimator;

typedef enum {
    AE_OK,
    AE_CROWDED,  /* taken, but AE_STAMPS were too few, so the oldest were closed early */
    AE_LATE,     /* not taken: it is older than the sensors' longest `latency` allows */
    AE_REPEATED, /* not taken: its sensor has a sample with this stamp */
    AE_MISUSED,  /* not taken: no such sensor or input, a stamp out of range, or a null pointer */
    AE_EARLY /* not taken: over `longest_gap` past the clock, or AE_STAMPS are all waiting for it.
              * If the stamp is right, call `ae_update` and give it again. */
} ae_status;

/* Starts from nothing, and may be called again to do so. If the settings have an orbit, `find`
 * must give the surroundings at any stamp from some minutes ago until now. False if it is missing,
 * or if AE_FLOAT or AE_STAMPS was not the same for attitude.c. */
#define ae_start(estimator, find, context)                                                         \
    ae_start_sized(estimator, find, context, sizeof(ae_estimator), sizeof(ae_real))
bool ae_start_sized(ae_estimator *estimator, ae_surroundings find, void *context, size_t size,
                    size_t real_size);

/* A sample in the sensor's own axes. `reference` is null unless the settings leave a vector's to
 * each sample. Samples may come in any order, and take effect in `ae_update`. */
ae_status ae_add(ae_estimator *estimator, int sensor, ae_ns stamp_ns, const ae_real *value,
                 const ae_real *reference);

/* An actuator input (three numbers) or a coupled scalar (one), which holds until the next. */
ae_status ae_input(ae_estimator *estimator, int input, ae_ns stamp_ns, const ae_real *value);

/* The estimate at the clock, which is the latest `now_ns`. It is null until the attitude is
 * known, and is valid until the next call. The filter starts again only if `now_ns` is
 * behind the clock by more than the longest `latency`, or ahead by more than `longest_gap`. A
 * sample stamped up to a second past the clock waits for it, and one further ahead is dropped. */
const ae_estimate *ae_update(ae_estimator *estimator, ae_ns now_ns);

ae_counts ae_count(const ae_estimator *estimator, int sensor);

ae_events ae_count_events(const ae_estimator *estimator);

/* With that estimate, the sensors' declared errors: for each, its values and their covariance.
 * settings.h says where each begins. */
const ae_real *ae_errors(const ae_estimator *estimator);

/* The surroundings in an orbit about the Earth, from vectors in the reference frame: metres,
 * metres a second, towards the Sun at any length, and tesla. */
ae_place ae_place_of(ae_vector position, ae_vector velocity, ae_vector sun, ae_vector field);

#ifdef __cplusplus
}
#endif

#endif
