format: 1
description: Adam's spacecraft turns to nadir under a PD law, with a biased gyro
duration: 300
step: 0.1

orbit: {altitude: 700e3}
spacecraft: {inertia: [2700, 2300, 3000]}
start: {frame: orbit, attitude_deg: [5, 5, 5]}
disturbances: {torque: [0.001, 0.001, 0.001]}
actuators:
  torque: {limit: 10}

sensors:
  gyro: {kind: gyro, noise_density: 0, bias_deg: [0.1, -0.1, 0.15]}
  horizon: {kind: euler, sigma_deg: 0.1}

filters:
  mekf: {}
  euler_ekf: {motion: rigid_body, frame: orbit, rate_walk: 1e-4}
estimator:
  sensors:
    gyro: {noise_density: 3.16e-5, bias_walk: 1e-5, bias_sigma: 0.1} # Adam's tuning

controller:
  feedback: mekf # or euler_ekf, raw, ideal
  modes:
    nadir: {kind: pd, target: nadir, kp: 50, kd: 750}

requirements:
  pointing: {quantity: pointing_error, size: each_axis, limit_deg: 0.1, after: 55, share: 0.95}
  bias: {quantity: bias_error, size: each_axis, limit_deg: 0.01, after: 20, share: 0.95}
