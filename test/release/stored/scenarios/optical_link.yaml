format: 1
description: hold a laser on another satellite while the Sun blinds the star tracker
duration: 2400
step: 0.2
integration_step: 0.2

epoch: 2026-03-20T12:00:00Z
orbit: {altitude: 550e3, inclination_deg: 97.6, ascending_node_deg: -39, true_anomaly_deg: -90}
spacecraft: {inertia: [0.13, 0.10, 0.05]} # 6U, with the laser along z
start: {frame: orbit, attitude_deg: [0, 80, 0]}

disturbances: # and the gravity gradient
  dipole: [0.01, -0.01, 0.015]
  drag: {density: 5e-13, area: 0.06, centre_of_pressure: [0.005, -0.003, 0.01]}
  solar_pressure: {area: 0.06, centre_of_pressure: [0.005, -0.003, 0.01]}

actuators:
  wheels: {inertia: 5e-5, torque_limit: 2e-3, speed_limit: 600}

sensors:
  gyro: {kind: gyro, noise_density_deg: 2e-4, bias_walk_deg: 1e-6, bias_sigma_deg: 1e-3}
  star:
    kind: star_tracker
    sigma: [1e-5, 1e-5, 5e-5]
    rate_hz: 1
    latency: 0.2
    mounting_deg: [0, 90, 0] # it looks away from the Earth
    sun_exclusion_deg: 40
    earth_exclusion_deg: 30
    rate_limit_deg: 1
faults:
  reboot: {kind: dropout, sensor: star, start: 600, duration: 120}

filters: [mekf]
estimator:
  spacecraft: {inertia: [0.13, 0.10, 0.05]} # as the drawings have it

controller:
  partner: {altitude: 600e3, inclination_deg: 97.8, ascending_node_deg: -38, true_anomaly_deg: -75}
  modes:
    track:
      kind: pd
      target: partner
      kp: [0.03, 0.025, 0.012]
      kd: [0.11, 0.09, 0.045]
      slew_rate_deg: 0.7
      feedforward: true

requirements:
  link: {quantity: pointing_error, size: boresight, limit_deg: 0.065, after: 120, share: 0.95}

dispersions:
  start.attitude_deg: {kind: normal, sigma: 5}
  spacecraft.inertia: {kind: normal, sigma: 0.03, relative: true}
  disturbances.dipole: {kind: normal, mean: 0, sigma: 0.015}
  faults.reboot.start: {kind: uniform, low: 300, high: 900}
