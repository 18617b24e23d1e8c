/* replay LOG.csv: runs the estimator over a native log, and prints what `attitude-estimate` writes
 * as FILTER.csv. It is a test bench, with a heap and files; none of it is meant to fly.
 *
 * Exit status: 0 done; 1 there was no estimate, or it could not be written; 2 bad input.
 */
#include <ctype.h>
#include <errno.h>
#include <math.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "attitude.h"

/* What a log holds of one sensor or input. */
typedef struct {
    const char *name;
    enum { SENSOR, INPUT, TIMES_ONLY } role;
    int number;       /* for `ae_add` or `ae_input` */
    int width, count; /* of its values, and of those with its reference's */
    bool is_needed, has_cells;
    ae_ns latency_ns, offset_ns;
    const char *const *columns, *const *native_columns;
} source;

#include "replay_settings.h"

enum { SOURCE_COUNT = sizeof SOURCES / sizeof *SOURCES };

#define CONVERT "give the log to `attitude-estimate --export-c` and replay its flight/log.csv"
#define OR_CONVERT "fix it, or " CONVERT

/* clang-format off */
#include "replay_table.h"
#include "replay_times.h"
#include "replay_log.h"
#include "replay_orbit.h"
/* clang-format on */

/* With the digits that read back to the last bit. What is not finite is an empty cell. */
static void print_numbers(const ae_real *values, int count) {
    int digits = sizeof(ae_real) == sizeof(double) ? 17 : 9;
    for (int i = 0; i < count; i++) {
        if (values && isfinite(values[i])) printf(",%.*g", digits, (double)values[i]);
        else putchar(',');
    }
}

static void print_row(const char *time, const ae_estimate *estimate) {
    ae_real sigma[3];
    for (int i = 0; estimate && i < 3; i++)
        sigma[i] = (ae_real)sqrt(fabs((double)estimate->covariance[i][i]));
    fputs(time, stdout);
    print_numbers(estimate ? estimate->attitude.e : NULL, 4);
    print_numbers(estimate ? estimate->rate.e : NULL, 3);
    print_numbers(estimate ? sigma : NULL, 3);
    print_numbers(estimate ? estimate->bias.e : NULL, 3 * REPLAY_HAS_BIAS);
    print_numbers(estimate ? estimate->torque.e : NULL, 3 * REPLAY_HAS_TORQUE);
    print_numbers(estimate ? estimate->dipole.e : NULL, 3 * REPLAY_HAS_DIPOLE);
    putchar('\n');
}

/* The stream whose next sample is the oldest of those whose latency has passed, or -1. */
static int next_arrival(const recording *log, ae_ns now_ns) {
    int oldest = -1;
    ae_ns oldest_ns = INT64_MAX;
    for (int s = 0; s < SOURCE_COUNT; s++) {
        const stream *each = log->streams + s;
        if (SOURCES[s].role == TIMES_ONLY || each->next == each->count) continue;
        ae_ns stamp_ns = each->records[each->next].stamp_ns;
        if (stamp_ns + SOURCES[s].latency_ns > now_ns || stamp_ns >= oldest_ns) continue;
        oldest = s;
        oldest_ns = stamp_ns;
    }
    return oldest;
}

static ae_status give(ae_estimator *estimator, const source *of, ae_ns stamp_ns,
                      const ae_real *value) {
    const ae_real *reference = of->count > of->width ? value + of->width : NULL;
    return of->role == INPUT ? ae_input(estimator, of->number, stamp_ns, value)
                             : ae_add(estimator, of->number, stamp_ns, value, reference);
}

static void add_arrivals(ae_estimator *estimator, recording *log, ae_ns now_ns) {
    for (int s; (s = next_arrival(log, now_ns)) >= 0;) {
        const source *of = SOURCES + s;
        const record *sample = log->streams[s].records + log->streams[s].next++;
        const ae_real *value = log->streams[s].numbers + sample->first;
        ae_status status = give(estimator, of, sample->stamp_ns, value);
        if (status == AE_EARLY) { /* after a long gap, the clock must leap first */
            ae_update(estimator, now_ns);
            status = give(estimator, of, sample->stamp_ns, value);
        }
        if (status != AE_OK && status != AE_CROWDED) drop(log->streams + s, sample->line);
    }
}

static void warn_of_losses(const ae_estimator *estimator, const char *path, const recording *log) {
    long crowdings = (long)ae_count_events(estimator).crowdings;
    if (crowdings)
        fprintf(stderr,
                "replay: warning: the queue of %d stamps was crowded %ld times, so the estimates "
                "may differ from the library's; build with a larger one, as in `make STAMPS=%d`\n",
                AE_STAMPS, crowdings, 4 * (AE_STAMPS));
    for (int s = 0; s < SOURCE_COUNT; s++)
        if (log->streams[s].dropped)
            fprintf(stderr, "replay: warning: %ld of '%s' were not taken, the first at %s:%ld\n",
                    log->streams[s].dropped, SOURCES[s].name, path, log->streams[s].first_dropped);
}

int main(int count, char **words) {
    static ae_estimator estimator;
    static recording log;
    static ephemeris known = {.log = &log};
    bool begun = false;
    if (count != 2 || words[1][0] == '-') {
        bool asked = count == 2 && (!strcmp(words[1], "--help") || !strcmp(words[1], "-h"));
        fputs("usage: replay LOG.csv > estimates.csv\n", asked ? stdout : stderr);
        return asked ? 0 : 2;
    }
    read_log(words[1], &log);
    if (AE_HAS_ORBIT) {
        read_ephemeris(words[0], &known);
        for (size_t row = 0; row < log.count; row++) nodes_at(&known, log.stamps[row]);
    }
    if (!ae_start(&estimator, find_place, &known))
        refuse("settings.h", 0, "its sizes do not fit its settings or this build; export again");
    for (int s = 0; s < SOURCE_COUNT; s++) log.streams[s].dropped = 0;
    puts(REPLAY_HEADER);
    for (size_t row = 0; row < log.count; row++) {
        add_arrivals(&estimator, &log, log.stamps[row]);
        const ae_estimate *estimate = ae_update(&estimator, log.stamps[row]);
        begun |= estimate != NULL;
        if (begun) print_row(time_of(&log, log.stamps[row]).text, estimate);
    }
    warn_of_losses(&estimator, words[1], &log);
    if (!begun) fputs("replay: error: the samples never told of the attitude\n", stderr);
    if (fflush(stdout) || ferror(stdout)) {
        fputs("replay: error: the estimates could not be written\n", stderr);
        return 1;
    }
    return !begun;
}
