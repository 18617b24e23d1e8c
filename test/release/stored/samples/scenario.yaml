# A scenario in format 1. Never edit this: it must open in every later release.
format: 1
description: a little of everything
duration: 4
step: 0.5
integration_step: 0.25
seed: 9
epoch: 2026-06-01T00:00:00Z
orbit: {semi_major_axis: 7000e3, eccentricity: 0.01, inclination_deg: 51, true_anomaly_deg: 60}
environment: {field: {kind: dipole}, sun: [0, 1, 1], eclipses: false}
spacecraft: {inertia: [[0.13, 0.01, 0], [0.01, 0.10, 0], [0, 0, 0.05]]}
start: {frame: orbit, attitude_deg: [10, 20, 30], rate_deg: [0.1, 0.2, 0.3]}
disturbances:
  gravity_gradient: true
  torque: [1e-7, 0, 0]
  dipole: [0, 0.01, 0]
  drag: {density: 1e-12, area: 0.06, coefficient: 2.2, centre_of_pressure: [0, 0, 0.01]}
  solar_pressure: {area: 0.06, centre_of_pressure: [0, 0, 0.01]}
  rate_walk: 1e-7
actuators:
  torquers: {limit: 0.3}
  wheels: {inertia: 5e-5, torque_limit: 2e-3, speed_limit: 600, speeds: [10, 20, 30]}
sensors:
  gyro: {kind: gyro, noise_density: 1e-5, bias_walk: 1e-7, bias_sigma: 1e-3, saturation_deg: 100}
  mag: {kind: magnetometer, sigma: 1e-7, resolution: 1e-8, noise_law: uniform}
  sun: {kind: sun, sigma_deg: 0.2, field_of_view_deg: 80, misalignment_deg: [0.1, 0, 0]}
  beacon: {kind: direction, sigma: 0.01, reference: [1, 0, 0], reference_rate_deg: [0, 0, 0.1]}
  star: {kind: star_tracker, sigma: 1e-4, rate_hz: 1, latency: 0.5, rate_limit_deg: 5}
  horizon: {kind: euler, sigma_deg: 0.1, mounting_deg: [0, 0, 90], topic: earth/attitude}
faults:
  gap: {kind: dropout, sensor: star, start: 2, duration: 1}
  step: {kind: bias_step, sensor: gyro, start: 3, size_deg: 0.001}
filters:
  mekf: {}
  check: {method: wahba}
estimator: {gate: 8, sensors: {mag: {sigma: 2e-7}}}
controller:
  feedback: mekf
  rate_feedback: raw
  partner: {altitude: 800e3}
  modes:
    brake: {kind: b_dot, gain: 1e5, switch_to: {wait: {rate_below_deg: 1, lasting: 0.5}}}
    wait: {kind: idle, switch_to: {track: {sigma_below_deg: 1}}}
    track: {kind: pd, target: partner, kp: 0.01, kd: 0.05, slew_rate_deg: 1, unloading: 1e-3}
requirements:
  knowledge: {quantity: attitude_error, filter: mekf, statistic: rms, limit_deg: 0.1, after: 1}
  effort: {quantity: torque, size: each_axis, limit: 2.1e-3, mode: track, when: sunlight, share: 0.9}
dispersions:
  start.attitude: {kind: any_attitude}
  start.rate_deg: {kind: any_direction, low: 0, high: 0.5}
  orbit.true_anomaly_deg: {kind: uniform, low: 0, high: 360}
  spacecraft.inertia: {kind: normal, sigma: 0.02, relative: true}
