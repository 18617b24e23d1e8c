# Estimator settings in format 1. Never edit this: it must open in every later release.
format: 1
filter: [mekf, dynamic]
filters:
  dynamic: {method: ukf, motion: rigid_body, estimate: [bias, torque, dipole], rate_walk: 1e-6}
  irp: {time_constant: 30, acceleration_sigma_deg: 0.01, sensors: [mag, sun]}
  particle: {particles: 200, seed: 3}
epoch: 2026-03-02T08:00:00Z
orbit: {kind: kepler, altitude: 500e3, eccentricity: 0.001, inclination_deg: 97.4}
environment: {field: {kind: dipole}, eclipses: true}
spacecraft: {inertia: [0.042, 0.041, 0.0075]}
initial: {attitude_deg: [0, 0, 90], frame: orbit, attitude_sigma_deg: 30, rate_sigma: 0.1}
sensors:
  gyro:
    kind: gyro
    noise_density: 1e-4
    bias_walk: 1e-6
    bias_sigma_deg: 0.2
    averaged: true
    topic: imu/data_raw
    file: rates*.csv
    columns: [X, Y, Z]
    unit: deg/s
    axes: [y, -x, z]
    time_offset: -0.5
  mag: {kind: vector, sigma: 1e-7, reference: field, unit: nT, bias: [1e-6, 0, 0], rate_hz: 1}
  sun: {kind: vector, sigma: 0.01, reference: sun, mounting_deg: [0, 90, 0], noise_law: student_t}
  star:
    kind: attitude
    sigma: [1e-5, 1e-5, 5e-5]
    latency: 0.2
    quaternion_order: wxyz
    quaternion_direction: reference_to_body
  horizon: {kind: attitude, sigma_deg: 0.1, frame: orbit, euler: zyx}
gate: 5
recovery: true
without_gyro: {rate_walk: 3e-6}
late_window: 2
longest_gap: 600
