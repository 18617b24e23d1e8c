format: 1
description: a 1U CubeSat with torquers alone detumbles, calibrates its sensors and points at nadir
duration: 17200 # three orbits
step: 1
integration_step: 1

epoch: 2026-03-20T12:00:00Z
orbit: {altitude: 550e3, inclination_deg: 97.6, ascending_node_deg: -22.5, j2: true} # node at 10:30
environment: {penumbra: true}
spacecraft:
  inertia: [[0.0021, 2e-5, -1e-5], [2e-5, 0.0022, 1e-5], [-1e-5, 1e-5, 0.0018]]
start: {attitude_deg: [120, -40, 70], rate_deg: [4, -3, 5]}

disturbances: # and the gravity gradient
  dipole: [0.001, -0.001, 0.002]
  shape: {box: [0.1, 0.1, 0.113], centre_of_mass: [0.001, -0.001, 0.002]}
  drag: {}
  solar_pressure: {}

actuators:
  torquers: {limit: 0.1, duty_cycle: 0.8, time_constant: 0.05}

signals:
  temperature: {kind: temperature, sunlight: 30, eclipse: -15, time_constant: 1500}

sensors:
  gyro:
    kind: gyro
    noise_density_deg: 0.005
    bias_walk_deg: 5.7e-5
    bias_sigma_deg: 0.5
    scale_sigma: 0.01
    misalignment_sigma: 0.01
    coupling_sigma: {temperature: 1e-4} # rad/s for each kelvin
    coupling_origin: {temperature: 15}
  mag:
    kind: magnetometer
    sigma: 150e-9
    bias_sigma: 2e-6
    scale_sigma: 0.02
    misalignment_sigma: 0.02
    coupling_sigma: {dipole: 5e-4, temperature: 10e-9} # the coils are some 6 cm away
    coupling_origin: {temperature: 15}
  sun: # a photodiode on each face
    kind: coarse_sun
    normals: [[1, 0, 0], [-1, 0, 0], [0, 1, 0], [0, -1, 0], [0, 0, 1], [0, 0, -1]]
    sigma: 0.01
    bias_sigma: 0.005
    scale_sigma: 0.03
    misalignment_sigma_deg: 0.5

filters: [mekf]
estimator:
  spacecraft: {inertia: [0.0021, 0.0022, 0.0018]} # as the drawings have it

controller:
  modes:
    detumble:
      kind: b_dot
      gain: 1e4
      switch_to:
        calibrate: {rate_below_deg: 2, lasting: 30}
    calibrate: # a slow spin shows the sensors' errors, and charges the battery
      kind: sun_spin
      axis: [0, -1, 0]
      rate_deg: 1
      gain: 0.003
      switch_to:
        nadir: {sigma_below_deg: 1, lasting: 1500}
    nadir:
      kind: pd
      target: nadir
      kp: 1e-7
      kd: 2.5e-5
      switch_to:
        detumble: {rate_above_deg: 5, lasting: 30}

requirements: # over the last orbit
  knowledge_in_sunlight:
    {quantity: attitude_error, statistic: rms, limit_deg: 1, when: sunlight, after: 11470}
  knowledge_in_eclipse:
    {quantity: attitude_error, statistic: rms, limit_deg: 2, when: eclipse, after: 11470}
  pointing: {quantity: pointing_error, size: boresight, limit_deg: 15, after: 11470, share: 0.95}
  pointing_rms: {quantity: pointing_error, size: boresight, statistic: rms, after: 11470}
  reaches_nadir: {quantity: time_to_mode, mode: nadir, limit: 8000}

dispersions:
  start.attitude: {kind: any_attitude}
  start.rate_deg: {kind: any_direction, low: 5, high: 10}
  orbit.true_anomaly_deg: {kind: uniform, low: 0, high: 360}
  spacecraft.inertia: {kind: normal, sigma: 0.02, relative: true}
  disturbances.dipole: {kind: normal, mean: 0, sigma: 0.002}
  disturbances.drag.density_factor: {kind: uniform, low: 0.5, high: 3}
