duration: 60
step: 0.5
orbit:
  altitude: 500000.0
  inclination_deg: 50
spacecraft:
  inertia: [3, 4, 5]
start:
  attitude_deg: [20, 30, 40]
  rate_deg: [6, -4, 5]
actuators:
  wheels:
    inertia: 0.01
    torque_limit: 0.05
    speed_limit: 600
  torquers:
    limit: 1
sensors:
  gyro:
    kind: gyro
    noise_density: 0.0001
    bias_sigma: 0.002
  mag:
    kind: magnetometer
    sigma: 1.0e-07
  sun:
    kind: sun
    sigma: 0.003
  star:
    kind: star_tracker
    sigma: 0.0002
    rate_hz: 1
filters:
  mekf: {}
  rigid:
    method: mekf
    motion: rigid_body
    estimate: [bias, torque, dipole]
  predictive: {}
controller:
  modes:
    nadir:
      kind: pd
      target: nadir
      kp: 0.05
      kd: 0.3
requirements:
  knowledge:
    quantity: attitude_error
    limit_deg: 0.2
    after: 10
