format: 1
description: a 6U imager stares at two places, charges in between, and loses a wheel
duration: 7800
step: 0.5
integration_step: 0.5

epoch: 2026-06-21T09:40:00Z
orbit: # the descending node is at 10:30
  {altitude: 520e3, inclination_deg: 97.5, ascending_node_deg: 247, true_anomaly_deg: 45, j2: true}
environment: {penumbra: true}
spacecraft:
  inertia: [[0.13, 0.002, -0.001], [0.002, 0.10, 0.003], [-0.001, 0.003, 0.06]]
start: {frame: orbit}

disturbances: # and the gravity gradient
  dipole: [0.02, 0.01, -0.02]
  shape: # the camera looks along z, and the cells face the other way
    box: [0.1, 0.226, 0.34]
    centre_of_mass: [0.003, -0.005, 0.01]
    panels:
      fore: {area: 0.07, normal: [0, 0, 1], centre: [0.22, 0, -0.17]}
      aft: {area: 0.07, normal: [0, 0, 1], centre: [-0.22, 0, -0.17]}
  drag: {}
  solar_pressure: {}

actuators:
  torquers: {limit: 0.4, duty_cycle: 0.8, time_constant: 0.02}
  wheels: # four, in a pyramid
    axes: [[1, 1, 1], [-1, 1, 1], [-1, -1, 1], [1, -1, 1]]
    inertia: 5e-5
    torque_limit: 4e-3
    speed_limit: 600
    coulomb_friction: 2e-5
    viscous_friction: 1e-7
    friction_compensation: 0.9
    tachometer_sigma: 0.2

signals:
  temperature: {kind: temperature, sunlight: 28, eclipse: 5, time_constant: 2500}

sensors:
  gyro:
    kind: gyro
    noise_density_deg: 0.0025
    bias_walk_deg: 3e-6
    bias_sigma_deg: 0.01
    scale_sigma: 1e-3
    misalignment_sigma: 1e-3
    coupling_sigma: {temperature: 2e-6}
    coupling_origin: {temperature: 20}
  mag:
    kind: magnetometer
    sigma: 200e-9
    rate_hz: 1
    bias_sigma: 1e-6
    scale_sigma: 0.01
    misalignment_sigma: 0.01
    coupling_sigma: {dipole: 5e-5}
  star_left: # it defines the body's axes
    kind: star_tracker
    mounting_deg: [110, 0, 0]
    sigma_deg: [0.002, 0.002, 0.012]
    sun_exclusion_deg: 40
    earth_exclusion_deg: 25
    moon_exclusion_deg: 10
    rate_limit_deg: 1.5
  star_right:
    kind: star_tracker
    mounting_deg: [-110, 0, 0]
    sigma_deg: [0.002, 0.002, 0.012]
    misalignment_sigma_deg: 0.05
    sun_exclusion_deg: 40
    earth_exclusion_deg: 25
    moon_exclusion_deg: 10
    rate_limit_deg: 1.5

faults:
  wheel: {kind: wheel_failure, wheel: 2, start: 3000, detected_after: 10}

filters: [mekf]
estimator:
  spacecraft: {inertia: [0.13, 0.10, 0.06]} # as the drawings have it

controller:
  places:
    rome: {latitude_deg: 41.9, longitude_deg: 12.5}
    lisbon: {latitude_deg: 38.7, longitude_deg: -9.1}
  modes:
    charge:
      kind: pd
      target: sun
      axis: [0, 0, -1]
      kp: 0.02
      kd: 0.08
      slew_rate_deg: 1.2
      unloading: 2e-3
      switch_to:
        rome: {place: rome, elevation_above_deg: 10, eclipse: false}
        lisbon: {place: lisbon, elevation_above_deg: 10, eclipse: false}
    rome:
      kind: pd
      target: rome
      kp: 0.02
      kd: 0.08
      slew_rate_deg: 1.2
      feedforward: true
      switch_to:
        charge: {place: rome, elevation_below_deg: 10}
    lisbon:
      kind: pd
      target: lisbon
      kp: 0.02
      kd: 0.08
      slew_rate_deg: 1.2
      feedforward: true
      switch_to:
        charge: {place: lisbon, elevation_below_deg: 10}

requirements:
  rome: {quantity: pointing_error, size: boresight, limit_deg: 0.1, mode: rome, settle: 120}
  lisbon: {quantity: pointing_error, size: boresight, limit_deg: 0.1, mode: lisbon, settle: 120}
  charging: {quantity: pointing_error, size: boresight, limit_deg: 5, mode: charge, settle: 200}
  wheels: {quantity: wheel_speed, size: each_axis, limit: 450}

dispersions:
  spacecraft.inertia: {kind: normal, sigma: 0.02, relative: true}
  disturbances.dipole: {kind: normal, mean: 0, sigma: 0.02}
  disturbances.drag.density_factor: {kind: uniform, low: 0.5, high: 3}
  faults.wheel.start: {kind: uniform, low: 2000, high: 6500} # between the passes
