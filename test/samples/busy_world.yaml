# Every model of the world and every kind of mode, within a few ticks.
duration: 20
step: 0.5
orbit: {altitude: 500e3, inclination_deg: 60, true_anomaly_deg: 111.2, j2: true} # into the shadow
environment: {penumbra: true}
spacecraft: {inertia: [0.04, 0.05, 0.02]}
start: {attitude_deg: [20, -10, 30], rate_deg: [0.5, -0.4, 0.3]}
disturbances:
  dipole: [0.01, 0, 0.02]
  shape:
    box: [0.1, 0.2, 0.3]
    centre_of_mass: [0.01, 0, 0.02]
    specular: 0.3
    diffuse: 0.2
    panels: {wing: {area: 0.1, normal: [0, 1, 1], centre: [0.3, 0, 0]}}
  drag: {density_factor: 100}
  solar_pressure: {pressure: 1e-4}
actuators:
  torquers: {limit: 0.3, duty_cycle: 0.7, time_constant: 0.1}
  wheels:
    axes: [[1, 1, 1], [-1, 1, 1], [-1, -1, 1], [1, -1, 1]]
    inertia: 1e-5
    torque_limit: 1e-3
    speed_limit: 600
    bias_momentum: [0, -1e-3, 0]
    coulomb_friction: 1e-5
    viscous_friction: 1e-7
    friction_compensation: 0.5
    tachometer_sigma: 1
signals:
  temperature: {kind: temperature, sunlight: 30, eclipse: -10, time_constant: 20}
sensors:
  gyro: {kind: gyro, noise_density: 1e-4, bias_sigma: 1e-3, coupling_sigma: {temperature: 1e-5}}
  mag: {kind: magnetometer, sigma: 1e-7, rate_hz: 1, torquers_at: [0, 0.3, 0.3]}
  earth: {kind: earth, sigma: 0.003}
  star: {kind: star_tracker, sigma: 1e-3, moon_exclusion_deg: 10}
faults:
  wheel: {kind: wheel_failure, wheel: 2, start: 0.7, detected_after: 1, friction: 1e-5}
  coil: {kind: torquer_failure, axis: z, start: 5.2}
  gyro: {kind: dropout, sensor: gyro, start: 2.2}
controller:
  places: {pole: {latitude_deg: 70, longitude_deg: 120, altitude: 100}}
  modes:
    stare:
      {kind: pd, target: pole, axis: [1, 0, 1], second_target: sun, second_axis: [0, 1, 0], kp: 4e-4,
       kd: 7e-3, unloading: 1e-3, switch_to: {safe: {warning: gyro, elevation_above_deg: -60}}}
    safe:
      {kind: sun_spin, axis: [0, 1, 0], rate_deg: 1, gain: 1e-3, torquers_only: true,
       switch_to: {ram: {eclipse: true, lasting: 1.2}}}
    ram: {kind: pd, target: velocity, kp: 1e-6, kd: 3e-4, torquers_only: true}
