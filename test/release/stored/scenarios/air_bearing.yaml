format: 1
description: Kassalias' test bed rolls through two turns, with 10° of noise on the angles
duration: 20
step: 0.01

motion: {amplitude: [1, 0, 0], period: 62.832}

sensors:
  gyro: {kind: gyro, noise_density: 0.01} # 0.1 rad/s a sample
  angles: {kind: star_tracker, sigma_deg: 10}

filters:
  particle: {particles: 2000}
  sir: {method: particle, particles: 2000, plain_sir: true}
  mekf: {}
estimator:
  sensors:
    gyro: {bias_sigma: 0} # the thesis' gyro has no bias
  initial: {attitude: [0, 0, 0], attitude_sigma: 1e-6}

requirements: # the Kalman bound is 0.73°
  roll: {quantity: attitude_error, size: x, statistic: rms, limit_deg: 2}
