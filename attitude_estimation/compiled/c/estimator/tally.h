/* What the filter has made of a sensor's samples. While all is well, it does not change.
 *
 * `cusum` is Page's cumulative sum of the NIS past so much for each degree of freedom.
 */

#define TOLERATED_NIS 4
#define WAKING_NIS 8 /* it stays at zero until a sample is this far off */
#define REJECTION 150
#define ALARM 200
#define MOST_CUSUM 300
#define CONSISTENT_REJECTIONS 3
#define SILENT_AFTER_PERIODS R(2.5)

static const ae_tally NO_TALLY = {0, 0, 0, 0, 0, 1, false, true, true};

static inline bool disagrees(const ae_tally *tally) { return tally->cusum > ALARM; }

/* `excess_nis` is the NIS less what is tolerated; NaN if it is not judged. */
static void count_sample(ae_tally *tally, bool valid, bool used, real excess_nis) {
    bool rejected = valid && !used, troubled = !used || tally->excess > 1;
    if (excess_nis == excess_nis)
        tally->cusum = clamped(tally->cusum + (used       ? excess_nis
                                               : rejected ? REJECTION
                                                          : 0),
                               0, MOST_CUSUM);
    tally->rejected += rejected;
    tally->invalid += !valid;
    tally->streak = used ? 0 : counted(tally->streak, rejected);
    tally->missed = valid ? 0 : counted(tally->missed, 1);
    tally->calm = !(troubled || tally->cusum > 0);
    tally->tame = !(troubled || tally->cusum > ALARM - REJECTION);
}

/* What the samples have held against the filter. */
static void forget_tallies(ae_pipeline *p) {
    EACH_OF(s, p->motion->sensors) {
        p->channels[s]->tally.cusum = 0;
        p->channels[s]->tally.streak = 0;
    }
}

/* Whether a sensor's last valid sample is recent. */
static inline bool is_heard(const ae_channel *channel, ae_ns stamp_ns) {
    ae_ns last_ns = heard_ns(&channel->trace, channel->tally.missed);
    if (last_ns == stamp_ns || last_ns == LONG_AGO_NS) return last_ns == stamp_ns;
    return seconds_of(stamp_ns - last_ns) <= SILENT_AFTER_PERIODS * channel->trace.period;
}

static inline bool is_gated(const ae_model *model) { return model->gate > 0; }
static inline real nis_limit_of(const ae_model *model) {
    return is_gated(model) ? squared(model->gate) : INF;
}
/* But for those on the ground, which have updates of their own. */
static inline unsigned attitude_sensors(const ae_motion *motion) {
    return motion->sensors & ~motion->gyros & ~ground_sensors(motion);
}
