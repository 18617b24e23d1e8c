format: 1
filters:
  mekf: {}
  rigid:
    method: mekf
    motion: rigid_body
    estimate: [bias, torque, dipole]
  predictive: {}
sensors:
  gyro:
    kind: gyro
    topic: imu/data_raw
    noise_density: 9.756e-05
    bias_walk: 0.0
    bias_sigma: 0.002239
    rate_hz: 2.0
  mag:
    kind: vector
    sigma: 9.442e-08
    topic: imu/mag
    rate_hz: 2.0
  sun:
    kind: vector
    sigma: 0.003029
    rate_hz: 2.0
  star:
    kind: attitude
    sigma: 0.0001904
    rate_hz: 1.0
epoch: '2026-03-20T12:00:00Z'
orbit:
  altitude: 500000.0
  inclination_deg: 50
spacecraft:
  inertia: [3, 4, 5]
filter: [mekf]
