format: 1
description: a 3U CubeSat detumbles, finds its attitude, turns to nadir and holds it
duration: 17000 # three orbits
step: 1
integration_step: 0.5

epoch: 2026-03-20T12:00:00Z
orbit: {altitude: 500e3, inclination_deg: 97.4, ascending_node_deg: -22.5, j2: true} # node at 10:30
environment: {penumbra: true}
spacecraft:
  inertia: [[0.042, 0.0004, -0.0003], [0.0004, 0.041, 0.0002], [-0.0003, 0.0002, 0.0075]]
start: {attitude_deg: [120, -40, 70], rate_deg: [7, -6, 8]}

disturbances: # and the gravity gradient
  dipole: [0.004, -0.003, 0.008]
  shape: {box: [0.1, 0.1, 0.34], centre_of_mass: [-0.002, 0.003, -0.01]}
  drag: {}
  solar_pressure: {}

actuators:
  torquers: {limit: 0.32, duty_cycle: 0.8, time_constant: 0.02}
  wheels: # four, in a pyramid
    axes: [[1, 1, 1], [-1, 1, 1], [-1, -1, 1], [1, -1, 1]]
    inertia: 3.4e-6
    torque_limit: 1e-3
    speed_limit: 890 # 8,500 rpm
    coulomb_friction: 5e-6
    viscous_friction: 1e-8
    friction_compensation: 0.9
    tachometer_sigma: 0.1 # 1 rpm

signals:
  temperature: {kind: temperature, sunlight: 28, eclipse: -5, time_constant: 2000}

sensors:
  gyro:
    kind: gyro
    noise_density_deg: 0.005
    bias_walk_deg: 5.7e-5
    bias_sigma_deg: 0.2
    scale_sigma: 0.01
    misalignment_sigma: 0.01
    coupling_sigma: {temperature: 1e-4} # rad/s for each kelvin
    coupling_origin: {temperature: 15}
    saturation_deg: 250
  mag: # the coils' field is gone by the time that it samples
    kind: magnetometer
    sigma: 100e-9
    resolution: 13e-9
    bias_sigma: 2e-6
    scale_sigma: 0.02
    misalignment_sigma: 0.02
    torquers_at: [0, 0, 0.15]
  sun_up: # it defines the body's axes
    {kind: sun, sigma_deg: 0.17, field_of_view_deg: 60, mounting_deg: [0, 180, 0]}
  sun_fore:
    kind: sun
    sigma_deg: 0.17
    misalignment_sigma_deg: 0.3
    field_of_view_deg: 60
    mounting_deg: [0, 90, 0]
  sun_aft:
    kind: sun
    sigma_deg: 0.17
    misalignment_sigma_deg: 0.3
    field_of_view_deg: 60
    mounting_deg: [0, -90, 0]

filters: [mekf]
estimator:
  spacecraft: {inertia: [0.042, 0.041, 0.0075]} # as the drawings have it
  without_gyro: # should the gyro fail; it learns the disturbances beforehand
    {rehearse: true, torque_sigma: 2e-8, torque_walk: 3e-11, rate_walk: 3e-6}

controller:
  modes:
    detumble:
      kind: b_dot
      gain: 1e5
      switch_to:
        acquire: {rate_below_deg: 1, lasting: 30}
    acquire:
      kind: b_dot
      gain: 1e5
      switch_to:
        slew: {sigma_below_deg: 1, lasting: 30}
    slew:
      kind: pd
      target: nadir
      kp: [4e-4, 4e-4, 1e-4]
      kd: [7e-3, 7e-3, 1.5e-3]
      slew_rate_deg: 1.5
      switch_to:
        nadir: {error_below_deg: 1, lasting: 30}
    nadir:
      kind: pd
      target: nadir
      kp: [4e-4, 4e-4, 1e-4]
      kd: [7e-3, 7e-3, 1.5e-3]
      unloading: 2e-3
      switch_to:
        detumble: {rate_above_deg: 5, lasting: 30}

requirements:
  detumbled: {quantity: rate, limit_deg: 1.5, after: 8000}
  pointing: {quantity: pointing_error, limit_deg: 5, when: sunlight, after: 8000, share: 0.95}
  knowledge_in_sunlight:
    {quantity: attitude_error, limit_deg: 1, when: sunlight, mode: nadir, share: 0.95}
  knowledge_in_eclipse:
    {quantity: attitude_error, limit_deg: 3, when: eclipse, mode: nadir, share: 0.95}
  wheels_unloaded: {quantity: wheel_speed, size: each_axis, limit: 450, after: 8000}

dispersions:
  start.attitude: {kind: any_attitude}
  start.rate_deg: {kind: any_direction, low: 10, high: 15}
  orbit.true_anomaly_deg: {kind: uniform, low: 0, high: 360}
  spacecraft.inertia: {kind: normal, sigma: 0.02, relative: true}
  disturbances.dipole: {kind: normal, mean: 0, sigma: 0.006}
  disturbances.drag.density_factor: {kind: uniform, low: 0.5, high: 4}
