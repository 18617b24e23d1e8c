/* Starts the filter afresh once it can, if it began to estimate errors from a coarse attitude.
 *
 * What it learnt of them meanwhile is linearised about the wrong attitude.
 */

#define SETTLED_VARIANCE R(0.003) /* of the whole attitude */
#define KEPT_VARIANCE R(0.01)     /* of each axis, after it has settled */
#define FORGOTTEN_VARIANCE 1      /* and before */

/* Before an update. It starts again when a further sensor reports, and when two have settled. */
static void reconsider(ae_pipeline *p) {
    const ae_interval *interval = &p->work->interval;
    unsigned present = 0;
    EACH_OF(s, interval->observed & ~p->motion->gyros)
        EACH(i, sensor_of(p->motion, s)->width) {
            if (is_finite(interval->of[s].seen.value[i])) present |= BIT(s);
        }
    bool further = p->heard && present & ~p->heard;
    bool settled =
        !further && is_several(p->heard) && active_variance(p, state_of(p)) < SETTLED_VARIANCE;
    p->provisional = !settled;
    p->heard |= present;
    p->work->afresh = further || settled;
    if (!p->work->afresh) return;
    quaternion attitude = attitude_of(active_belief(p, state_of(p)));
    start_pair(p, state_of(p));
    relocate_pair(p, state_of(p), attitude, eye(further ? FORGOTTEN_VARIANCE : KEPT_VARIANCE),
                  false);
}

/* Until its errors are learnt from a whole attitude, a misfit may be the filter's own. */
static inline bool is_unsettled(const ae_pipeline *p) {
    return is_imperfect(p->motion) && (p->provisional || p->work->afresh);
}
