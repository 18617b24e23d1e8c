/* The whole core, as one translation unit. Each part uses only those before it.
 *
 * It repeats the Python files of the same names, which define it and explain it more fully. It has
 * no heap, no variable outside the caller's memory, and no recursion. Define the sizes first.
 */
/* clang-format off */
#include "state.h"

#ifndef AE_HOT /* an attribute for the functions that take most of a step */
#define AE_HOT
#endif
#ifndef AE_WIDE /* an attribute for the loops over a large covariance, which call only INLINE functions */
#define AE_WIDE
#endif

#include "kernels/vectors.h"
#include "kernels/rotations.h"
#include "kernels/covariance.h"
#include "kernels/wahba.h"
#include "kernels/rigid_body.h"

#include "sensors/base.h"
#include "sensors/three_axis.h"
#include "sensors/gyro.h"
#include "sensors/vector.h"
#include "sensors/ground.h"
#include "sensors/attitude.h"
#include "sensors/earthshine.h"
#include "sensors/sun_fit.h"
#include "sensors/coarse_sun.h"

#include "core/layout.h"
#include "core/belief.h"
#include "core/gyro_driven.h"
#include "core/strapdown.h"
#include "core/singer.h"
#include "core/rigid_body.h"
#include "core/motion.h"
#include "core/curvature.h"
#include "core/update.h"
#include "core/mekf.h"
#include "core/heard.h"

#include "estimator/repeats.h"
#include "estimator/lengths.h"
#include "estimator/trace.h"
#include "estimator/tally.h"
#include "estimator/gyro_curve.h"
#include "estimator/gyro_track.h"
#include "estimator/gyro_trend.h"
#include "estimator/acquisition.h"
#include "estimator/conditioning.h"
#include "estimator/fallback.h"
#include "estimator/provisional.h"
#include "estimator/recovery.h"
#include "estimator/search.h"
#include "estimator/drift.h"
#include "estimator/trial.h"
#include "estimator/misfit.h"
#include "estimator/monitor.h"
#include "estimator/correction.h"
#include "estimator/sight.h"
#include "estimator/screen.h"
#include "estimator/faults.h"
#include "estimator/epochs.h"

#include "ground/window.h"
#include "ground/alignment.h"
#include "ground/travel.h"
#include "ground/disturbance.h"
#include "ground/rest.h"
#include "ground/step.h"
#include "ground/zero_rate.h"
#include "ground/tilt.h"
#include "ground/heading.h"
#include "ground/strapdown.h"

#include "estimator/pipeline.h"
#include "estimator/usual_errors.h"
#include "estimator/undeclared.h"
#include "estimator/memory.h"
#include "estimator/timeline.h"
