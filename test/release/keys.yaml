# Each kind of section in keys.md, with its keys that have no default. Angles are in radians.
settings:
  least:
    sensors: &star {star: {kind: attitude, sigma: 1.0e-4}}
  most:
    sensors:
      gyro:
        {kind: gyro, noise_density: 1.0e-4, file: rates.xlsx, sheet: Rates, columns: [X, Y, Z],
         unit: deg/s, decimal_mark: ",", time_column: [t], time_unit: ms, topic: imu/data_raw,
         mounting: [0.1, 0.2, 0.3], rate_hz: 10}
      mag:
        {kind: vector, sigma: 1.0e-7, bias: [1.0e-6, 0, 0], reference: field, unit: nT,
         soft_iron: [[1, 0, 0], [0, 1.1, 0], [0, 0, 1]], time_format: "%d/%m/%Y %H:%M:%S"}
      sun: {kind: vector, sigma: 0.01, reference_columns: [a, b, c]}
      star: {kind: attitude, sigma: 1.0e-4}
      horizon: {kind: attitude, sigma: 1.0e-3, euler: zyx}
      accel: {kind: gravity, sigma: 0.05}
      compass: {kind: compass, sigma: 7.0e-7}
    orbit: {altitude: 500000, epoch: "2026-01-01T00:00:00Z"}
    environment: {field: {greenwich_angle: 1}, sun: [1, 0, 0]}
    spacecraft: {inertia: [3, 4, 5]}
    initial: {attitude: [0.1, 0.2, 0.3]}
    filter: [mekf, irp]
    filters:
      mekf: {method: mekf, motion: rigid_body, sensors: [gyro, star]}
      ekf: {method: ekf, motion: singer}
      euler_ekf: {method: euler_ekf, motion: gyro}
      ukf: {method: ukf}
      particle: {method: particle}
      predictive: {method: predictive, weight: 10}
      irp: {method: irp}
      triad: {method: triad}
      wahba: {method: wahba}
    without_gyro: {}
  stand_in:
    sensors: *star
    orbit: {semi_major_axis: 7000000}
    spacecraft: {inertia: [3, 4, 5]}
    without_gyro:
      {sensors: [star], motion: rigid_body, estimate: [torque], rate_walk: 1.0e-6,
       torque_sigma: 1.0e-6, torque_walk: 1.0e-8, dipole_sigma: 0.1, dipole_walk: 1.0e-4}
  state_vector:
    sensors: *star
    orbit: {position: [7000000, 0, 0], velocity: [0, 7600, 0]}
  tle_file:
    sensors: *star
    orbit: {kind: tle, file: samples/elements.txt}
    environment: {field: {kind: igrf}}
  tle_lines:
    sensors: *star
    orbit:
      kind: tle
      lines:
        - 1 52191U 22033AL  24107.52103740  .00308488  00000+0  23276-2 0  9996
        - 2 52191  97.3261 198.3763 0003253 168.3439 191.7900 15.71557277114305

scenarios:
  steered:
    description: every section but motion
    duration: 2
    orbit: {altitude: 500000}
    environment: {field: {}}
    spacecraft: {inertia: [0.13, 0.1, 0.05]}
    start: {}
    disturbances:
      dipole: [0, 0.01, 0]
      drag: {area: 0.06, centre_of_pressure: [0, 0.01, 0.01], density: 1.0e-11}
      solar_pressure: {area: 1, centre_of_pressure: [0, 0.1, 0.1]}
      rate_walk: 1.0e-7
      attitude_walk: 1.0e-7
    actuators:
      wheels: {inertia: 5.0e-5, torque_limit: 0.002, speed_limit: 600, speeds: [10, 20, 30]}
      torquers: {limit: 0.3}
    sensors:
      gyro:
        {kind: gyro, noise_density: 1.0e-4, bias_sigma: 0.001, saturation: 2, resolution: 1.0e-6,
         topic: rates, mounting: [0.1, 0.2, 0.3], misalignment: [0.001, 0, 0]}
      mag: {kind: magnetometer, sigma: 1.0e-7, saturation: 1.0e-4, resolution: 1.0e-9}
      sun: {kind: sun, sigma: 0.003, field_of_view: 3}
      beacon: {kind: direction, sigma: 0.003, reference: [0, 1, 0]}
      star: {kind: star_tracker, sigma: 0.001, sun_exclusion: 0.1, earth_exclusion: 0.1, rate_limit: 1}
      horizon: {kind: euler, sigma: 0.002, rate_hz: 5}
    faults:
      gap: {kind: dropout, sensor: star, start: 1, duration: 0.5}
      frozen: {kind: stuck, sensor: horizon, start: 1.5}
      step: {kind: bias_step, sensor: gyro, start: 1, size: 1.0e-4}
      burst: {kind: noise_burst, sensor: beacon, start: 1}
      wild: {kind: wild_values, sensor: sun, start: 0}
    filters: {mekf: {}, wahba: {}}
    estimator: {gate: "off"}
    controller:
      feedback: mekf
      rate_feedback: ideal
      partner: {altitude: 800000}
      modes:
        brake: {kind: b_dot, gain: 100000, switch_to: {wait: {rate_below: 1, sigma_below: 1}}}
        wait: {kind: idle, switch_to: {track: {rate_above: 1.0e-9, sigma_above: 1.0e-9}}}
        track:
          {kind: pd, target: partner, attitude: [0.1, 0, 0], kp: 0.001, kd: 0.005, slew_rate: 0.1,
           unloading: 0.001, switch_to: {wait: {error_below: 1.0e-6}, brake: {error_above: 4}}}
    requirements:
      knowledge: {quantity: attitude_error, filter: mekf, limit: 3, before: 1.5}
      pointing: {quantity: pointing_error, mode: track}
      effort: {quantity: torque}
      wheels: {quantity: wheel_speed}
      euler: {quantity: euler_error}
      rate: {quantity: rate}
      rate_error: {quantity: rate_error}
      bias: {quantity: bias_error}
  prescribed:
    duration: 2
    motion: {amplitude: 0.1}
    actuators: {torque: {limit: 1}}
    sensors:
      gyro: {kind: gyro, noise_density: 1.0e-4}
      first: {kind: direction, sigma: 0.003}
      second: {kind: direction, sigma: 0.003, reference: [0, 1, 0]}
    requirements: {rate: {quantity: rate}}
    dispersions:
      start.attitude: {kind: any_attitude}
      start.rate: {kind: any_direction, low: 0.01, high: 0.02}
      sensors.gyro.bias_sigma: {kind: uniform, low: 0.001, high: 0.002}
      sensors.first.bias: {kind: normal, mean: [0.001, 0.001, 0.001], sigma: 0.001}
      sensors.second.bias: {kind: copy, of: sensors.first.bias}
