format: 1
description: Dinkel's TESS tumbles freely, with a noisy gyro and a noisy attitude sensor
duration: 100
step: 0.05

spacecraft: {inertia: [197.22, 222.835, 277.6]}
start: {rate_deg: [4, 4, 4]}
disturbances: {rate_walk: 4.472e-3, attitude_walk: 8.944e-3} # 0.001 rad/s and 0.002 rad a step

sensors:
  gyro: {kind: gyro, noise_density: 2.236e-3} # 0.01 rad/s a sample
  tracker: {kind: star_tracker, sigma: 0.02}

filters:
  mekf: {motion: rigid_body, estimate: [], rate_walk: 4.472e-3, attitude_walk: 8.944e-3}
  ekf: {motion: rigid_body, estimate: [], rate_walk: 4.472e-3, attitude_walk: 8.944e-3}
  ukf: {motion: rigid_body, estimate: [], rate_walk: 4.472e-3, attitude_walk: 8.944e-3}

requirements: # the Riccati bound is 0.62° and 0.31°/s
  attitude: {quantity: attitude_error, statistic: rms, limit_deg: 0.75, after: 1}
  rate: {quantity: rate_error, statistic: rms, limit_deg: 0.37, after: 1}

dispersions:
  start.attitude: {kind: any_attitude}
  start.rate_deg: {kind: any_direction, low: 1, high: 50}
