/* Calls attitude.h rightly and wrongly. Its settings have `gyro`, `mag` with a
 * reference in each sample and a bias, `star` with a latency of 1 s, the input
 * `temperature`, and an orbit. */
#include <math.h>
#include <stdio.h>

#include "attitude.h"

#define CHECK(claim)                                                           \
  (void)((claim) || (failures++, fprintf(stderr, "%d: %s\n", __LINE__, #claim)))
#define SECOND INT64_C(1000000000)

static ae_estimator estimator, *const e = &estimator;
static const ae_real STILL[3] = {0}, LEVEL[4] = {0, 0, 0, 1},
                     NORTH[3] = {1, 0, 0}, LOST[4] = {NAN};
static const ae_real SLOW[3] = {1e-4f, 0, 0};
static int failures;

static void find_place(void *context, ae_ns stamp_ns, ae_place *place) {
  (void)context;
  (void)stamp_ns;
  *place = ae_place_of((ae_vector){{7e6, 0, 0}}, (ae_vector){{0, 7e3, 0}},
                       (ae_vector){{1, 0, 0}}, (ae_vector){{0, 0, 3e-5}});
}

static const ae_estimate *step(ae_ns now_ns) {
  CHECK(ae_input(e, AE_INPUT_temperature, now_ns, STILL) == AE_OK);
  CHECK(ae_add(e, AE_SENSOR_gyro, now_ns, STILL, NULL) == AE_OK);
  CHECK(ae_add(e, AE_SENSOR_mag, now_ns, NORTH, NORTH) == AE_OK);
  CHECK(ae_add(e, AE_SENSOR_star, now_ns, LEVEL, NULL) == AE_OK);
  return ae_update(e, now_ns);
}

static void check_start(void) {
  CHECK(ae_add(e, 0, 0, STILL, NULL) == AE_MISUSED && !ae_update(e, 0) &&
        !ae_errors(e));
  CHECK(!ae_start(e, NULL, NULL) &&
        ae_input(e, AE_INPUT_temperature, 0, STILL) == AE_MISUSED);
  CHECK(!ae_start(NULL, find_place, NULL) && !ae_update(NULL, 0) &&
        !ae_count(NULL, 0).used);
  CHECK(ae_add(NULL, 0, 0, STILL, NULL) == AE_MISUSED && !ae_errors(NULL));
  CHECK(!ae_count_events(NULL).restarts);
  CHECK(!ae_start_sized(e, find_place, NULL, sizeof *e - 8, sizeof(ae_real)));
  CHECK(!ae_start_sized(e, find_place, NULL, sizeof *e, 12 - sizeof(ae_real)));
  CHECK(ae_start(e, find_place, NULL) && !ae_update(e, 0));
}

static void check_arguments(void) {
  CHECK(ae_add(e, -1, 0, STILL, NULL) == AE_MISUSED);
  CHECK(ae_add(e, AE_SENSORS, 0, STILL, NULL) == AE_MISUSED &&
        !ae_count(e, AE_SENSORS).used);
  CHECK(ae_add(e, AE_SENSOR_gyro, 0, NULL, NULL) == AE_MISUSED);
  CHECK(ae_add(e, AE_SENSOR_mag, 0, NORTH, NULL) == AE_MISUSED);
  CHECK(ae_add(e, AE_SENSOR_gyro, INT64_MAX, STILL, NULL) == AE_MISUSED);
  CHECK(!ae_update(e, INT64_MIN));
  CHECK(ae_input(e, -1, 0, STILL) == AE_MISUSED &&
        ae_input(e, 1, 0, STILL) == AE_MISUSED);
  CHECK(ae_input(e, AE_INPUTS, 0, STILL) == AE_MISUSED);
  CHECK(ae_input(e, AE_INPUT_temperature, 0, NULL) == AE_MISUSED);
}

static void check_order(void) {
  const ae_estimate *estimate = step(10 * SECOND);
  CHECK(estimate && estimate->stamp_ns == 10 * SECOND &&
        estimate->attitude.e[3] > 0.999);
  CHECK(fabs(ae_errors(e)[AE_ERROR_mag__bias + 3] / 1e-4 - 0.5) <=
        0.5); /* within its prior */
  CHECK(ae_add(e, AE_SENSOR_star, 10 * SECOND, LEVEL, NULL) == AE_REPEATED);
  CHECK(ae_add(e, AE_SENSOR_star, 9 * SECOND - 1, LEVEL, NULL) == AE_LATE);
  CHECK(ae_input(e, AE_INPUT_temperature, 8 * SECOND, STILL) == AE_LATE);
  CHECK(ae_add(e, AE_SENSOR_star, 9 * SECOND, LEVEL, NULL) == AE_OK);
  CHECK(ae_add(e, AE_SENSOR_star, 11 * SECOND, LOST, NULL) == AE_OK);
  CHECK(ae_update(e, 10 * SECOND)->stamp_ns == 10 * SECOND);
  CHECK(!ae_count(e, AE_SENSOR_star).invalid);
  CHECK(ae_update(e, 11 * SECOND)->stamp_ns == 11 * SECOND);
  CHECK(ae_update(e, 10 * SECOND)->stamp_ns == 11 * SECOND &&
        !ae_count_events(e).restarts);
  CHECK(ae_count(e, AE_SENSOR_star).used == 2 &&
        ae_count(e, AE_SENSOR_star).invalid == 1);
  CHECK(!ae_update(e, 0) && !ae_count(e, AE_SENSOR_star).used && step(SECOND));
  CHECK(ae_count_events(e).restarts == 1);
  CHECK(ae_add(e, AE_SENSOR_star, 5000 * SECOND, LEVEL, NULL) == AE_EARLY);
  CHECK(ae_input(e, AE_INPUT_temperature, 5000 * SECOND, STILL) == AE_EARLY);
  CHECK(ae_update(e, SECOND) && ae_count_events(e).restarts == 1);
  CHECK(!ae_update(e, 5000 * SECOND) && ae_count_events(e).restarts == 2);
  CHECK(step(5000 * SECOND) && ae_count(e, AE_SENSOR_star).used == 1);
}

static void check_crowding(void) {
  ae_ns now_ns = 5000 * SECOND;
  int crowded = 0, refused = 0;
  for (int i = 1; i <= 5 * AE_STAMPS; i++) {
    crowded +=
        ae_add(e, AE_SENSOR_gyro, now_ns += 1000, STILL, NULL) == AE_CROWDED;
    ae_update(e, now_ns);
  }
  CHECK(crowded && crowded == ae_count_events(e).crowdings);
  CHECK(ae_add(e, AE_SENSOR_star, 5000 * SECOND + 1, LEVEL, NULL) == AE_LATE);
  for (int i = 1; i <= 2 * AE_STAMPS; i++)
    refused += ae_add(e, AE_SENSOR_gyro, now_ns + SECOND / 2 + i, STILL,
                      NULL) == AE_EARLY;
  CHECK(refused &&
        ae_add(e, AE_SENSOR_star, ++now_ns, LEVEL, NULL) == AE_CROWDED);
  CHECK(ae_update(e, now_ns)->stamp_ns == now_ns &&
        ae_count_events(e).dropped == 1);
  CHECK(ae_update(e, 5001 * SECOND)->attitude.e[3] > 0.999);
  CHECK(ae_start(e, find_place, NULL) && !ae_count_events(e).crowdings &&
        !ae_update(e, 0));
}

/* Ten seconds in which the gyro has a gap, and one sample at `odd_ns` is given
 * at `given_ns`. */
static ae_estimate run_with(int sensor, ae_ns odd_ns, ae_ns given_ns) {
  const ae_real odd[4] = {1e-4f, 0, 0, 1};
  const ae_estimate *estimate = NULL;
  CHECK(ae_start(e, find_place, NULL));
  for (ae_ns now_ns = 0; now_ns <= 10 * SECOND; now_ns += SECOND / 10) {
    if (now_ns == given_ns)
      ae_add(e, sensor, odd_ns, sensor == AE_SENSOR_gyro ? SLOW : odd, NULL);
    if (now_ns < 5 * SECOND || now_ns > 6 * SECOND)
      estimate = step(now_ns);
    else
      estimate = ae_update(e, now_ns);
    CHECK(estimate && estimate->stamp_ns == now_ns);
  }
  CHECK(!ae_count_events(e).restarts && !ae_count_events(e).crowdings);
  return *estimate;
}

static bool is_same(ae_estimate a, ae_estimate b) {
  return a.attitude.e[0] == b.attitude.e[0] &&
         a.covariance[0][0] == b.covariance[0][0];
}

static void check_stamps_ahead(void) {
  const ae_ns given_ns = 5500 * SECOND / 1000, odd_ns = 5650 * SECOND / 1000;
  const int sensors[] = {AE_SENSOR_gyro, AE_SENSOR_star};
  ae_estimate without = run_with(0, 0, -1);
  for (int i = 0; i < 2; i++) {
    ae_estimate in_time = run_with(sensors[i], odd_ns, given_ns + SECOND / 5);
    CHECK(!is_same(in_time, without));
    CHECK(is_same(run_with(sensors[i], odd_ns, given_ns), in_time));
    CHECK(!ae_count_events(e).dropped);
    CHECK(is_same(run_with(sensors[i], given_ns + 2 * SECOND, given_ns),
                  without));
    CHECK(ae_count_events(e).dropped == 1);
    CHECK(is_same(run_with(sensors[i], given_ns + 1000 * SECOND, given_ns),
                  without));
    CHECK(is_same(run_with(sensors[i], 100000 * SECOND, 0), without));
    CHECK(is_same(run_with(sensors[i], -100000 * SECOND, 0), without));
    CHECK(ae_count_events(e).dropped == 1);
  }
}

int main(void) {
  check_start();
  check_arguments();
  check_order();
  check_crowding();
  check_stamps_ahead();
  return failures;
}
