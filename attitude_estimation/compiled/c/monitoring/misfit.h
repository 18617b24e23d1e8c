/* Finds a sensor whose residuals stay to one side, though each alone looks like noise. */

#define MEMORY_S 20
#define MISFIT_CHI2 30 /* reached by chance once in a million looks */

static const ae_sums NO_SUMS = {0, 0, {{0}}, {{{0}}}};

static inline void begin_review(ae_misfit *misfit) {
    misfit->unreviewed = NO_SUMS;
    misfit->fits = misfit->judged = misfit->far = 0;
}

static void forget_misfit(ae_misfit *misfit) {
    misfit->faded = NO_SUMS;
    misfit->is_plain = false;
}

static inline void note_residual(ae_misfit *misfit, const ae_sensor *sensor,
                                 const ae_residual *fit) {
    ae_sums *sums = &misfit->unreviewed;
    misfit->fits++;
    misfit->judged += fit->nis >= 0;
    misfit->far += !fit->used && fit->nis > R(WAKING_NIS * axes_seen(sensor));
    sums->count += R(fit->used);
    if (!fit->used || !has_three_rows(sensor)) return;
    sums->nis += positive_part(fit->nis);
    sums->residual = add(sums->residual, fit->value);
    sums->covariance = sum(sums->covariance, fit->covariance);
}

static void review_misfit(ae_misfit *misfit, real seconds, int freedoms) {
    const ae_sums *more = &misfit->unreviewed;
    ae_sums *sums = &misfit->faded;
    real kept = MATH(exp)(-seconds / MEMORY_S);
    *sums = (ae_sums){kept * sums->count + more->count, kept * sums->nis + more->nis,
                      add_scaled(more->residual, sums->residual, kept),
                      sum(times(sums->covariance, squared(kept)), more->covariance)};
    real size = normalised_square(sums->covariance, sums->residual);
    /* Noise that is understated makes the sum larger too. The offset's own share is about half. */
    real scatter = greater((sums->nis - size / 2) / (R(freedoms) * greater(sums->count, 1)), 1);
    misfit->is_plain = size > MISFIT_CHI2 * scatter && sums->count > 1;
}

/* The attitude may be off by as much as a sensor of it is. */
static matrix offset_covariance(const ae_misfit *misfit) {
    vector mean = misfit->is_plain ? scaled(misfit->faded.residual, 1 / misfit->faded.count) : ZERO;
    return outer(mean, mean);
}
