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
    noise_density: 0.0001
    bias_walk: 0.0
    bias_sigma: 0.002
    rate_hz: 2.0
  mag:
    kind: vector
    sigma: 1.0e-07
    topic: imu/mag
    rate_hz: 2.0
  sun:
    kind: vector
    sigma: 0.003
    rate_hz: 2.0
  star:
    kind: attitude
    sigma: 0.0002
    rate_hz: 1.0
epoch: '2026-03-20T12:00:00Z'
orbit:
  altitude: 500000.0
  inclination_deg: 50
spacecraft:
  inertia: [3, 4, 5]
