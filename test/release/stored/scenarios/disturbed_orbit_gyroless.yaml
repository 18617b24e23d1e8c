format: 1
description: De Ruiter and Damaren's satellite without its gyro, and always seeing the Sun
duration: 6000
step: 0.1

orbit:
  semi_major_axis: 7171.2e3
  inclination_deg: 94.6
  ascending_node_deg: 157.5
  argument_of_perigee_deg: 180
environment:
  sun: [1, 0, 0]
  field: {kind: dipole, g10: -29682e-9, g11: -1789e-9, h11: 5310e-9, greenwich_angle: 0}
spacecraft: {inertia: [10, 12, 2]}
start: {attitude_deg: [10, 10, 10], rate: [0.005, 0.005, 0.005]}
disturbances: # the filters know only of the gravity gradient
  dipole: [0.1, 0.1, 0.1]
  drag: {density: 1.2e-14, area: 1, centre_of_pressure: [0.05, 0.05, 0.05]}
  solar_pressure: {area: 1, centre_of_pressure: [0.05, 0.05, 0.05]}

sensors:
  mag: {kind: magnetometer, sigma: 2e-9, noise_law: uniform}
  # As in the paper, it sees the Sun all round the orbit. `kind: sun` would be blind in eclipse.
  sun: {kind: direction, reference: [1, 0, 0], sigma_deg: 0.0014, noise_law: uniform}

filters:
  mekf: {estimate: [torque, dipole], rate_walk: 0, torque_walk: 1e-8}
  euler_ekf: {motion: rigid_body, estimate: [], rate_walk: 7.071e-6} # the paper's q
  predictive: {weight: 5e6} # and its w
estimator:
  initial: # with the paper's w, the predictive filter needs a good first guess
    attitude_deg: [10, 10, 10]
    attitude_sigma: 1e-5
    rate: [0.005, 0.005, 0.005]
    rate_sigma: 1e-6

requirements:
  attitude: {quantity: attitude_error, statistic: rms, limit_deg: 0.002, after: 30}
  rate: {quantity: rate_error, statistic: rms, limit_deg: 1.5e-4, after: 60}

dispersions:
  disturbances.dipole: {kind: normal, sigma: 0.03}
  disturbances.drag.density: {kind: uniform, low: 0.6e-14, high: 2.4e-14}
