format: 1
description: Attitude and gyro bias from two directions and no first guess, after Kassalias
duration: 300
step: 1

start: {attitude_deg: [150, -50, 100], rate_deg: [0.7, -0.4, 0.9]}
motion: {} # the rate stays as it starts

sensors:
  gyro: {kind: gyro, noise_density_deg: 0.01, bias_sigma_deg: 0.1}
  turning: {kind: direction, sigma_deg: 0.5, reference: [1, 0, 0], reference_rate_deg: [0, 0, 0.12]}
  fixed: {kind: direction, sigma_deg: 0.5, reference: [0, 0, 1]}

filters:
  particle: {particles: 2000}
  mekf: {}
  ukf: {}

requirements:
  attitude: {quantity: attitude_error, statistic: rms, limit_deg: 0.4, after: 200}
  bias: {quantity: bias_error, limit_deg: 0.01, after: 200}

dispersions:
  start.attitude: {kind: any_attitude}
  start.rate_deg: {kind: uniform, low: -1, high: 1}
