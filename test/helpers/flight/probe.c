/* replay, which also ends with status 3 if a covariance is ever not positive definite. */
#include "attitude.h"

static const ae_estimate *probed_update(ae_estimator *estimator, ae_ns now_ns);
#define ae_update probed_update
#include "replay.c"
#undef ae_update

/* By Cholesky's method, in double. A state that is known exactly is passed over. */
static bool is_positive(const ae_real *p, int n, int stride) {
    static double lower[AE_STATES + 9][AE_STATES + 9];
    for (int i = 0; i < n; i++)
        for (int j = 0; j <= i; j++) {
            double rest = p[i * stride + j];
            for (int k = 0; k < j; k++) rest -= lower[i][k] * lower[j][k];
            if (i == j && !(rest > 0) && p[i * stride + i] != 0) return false;
            lower[i][j] = i == j ? sqrt(rest) : lower[j][j] ? rest / lower[j][j] : 0;
        }
    return true;
}

static const ae_estimate *probed_update(ae_estimator *estimator, ae_ns now_ns) {
    const ae_estimate *estimate = ae_update(estimator, now_ns);
    const ae_pipeline *filter = estimator->timeline.first;
    int n = filter->motion->size;
    if (estimate &&
        !(is_positive(filter->belief + 1 + n, n, n) && is_positive(*estimate->covariance, 3, 9))) {
        fprintf(stderr, "not positive at %.1f s\n", (double)now_ns / 1e9);
        exit(3);
    }
    return estimate;
}
