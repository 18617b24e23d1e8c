/* The whole core, as one translation unit. Each part uses only those before it.
 *
 * It repeats the Python files of the same names, which define it and explain it more fully; the
 * folders from screening/ on are in the Python's estimator/. It has no heap, no variable outside
 * the caller's memory, and no recursion. Define the sizes first.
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

#include "screening/repeats.h"
#include "screening/lengths.h"
#include "screening/trace.h"
#include "estimator/tally.h"
#include "gyro/curve.h"
#include "gyro/saturation.h"
#include "gyro/track.h"
#include "gyro/trend.h"
#include "acquisition/first_fix.h"
#include "estimator/conditioning.h"
#include "estimator/fallback.h"
#include "acquisition/provisional.h"
#include "acquisition/recovery.h"
#include "acquisition/search.h"
#include "monitoring/drift.h"
#include "monitoring/hypotheses.h"
#include "monitoring/misfit.h"
#include "monitoring/monitor.h"
#include "estimator/correction.h"
#include "screening/sight.h"
#include "screening/screen.h"
#include "screening/noise.h"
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
#include "learning/usual_errors.h"
#include "learning/undeclared.h"
#include "estimator/memory.h"
#include "estimator/timeline.h"
