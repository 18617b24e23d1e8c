format: 1
description: a tumbling CubeSat finds the errors of its gyro, magnetometer and six photodiodes
duration: 11400 # two orbits
step: 1
integration_step: 1

orbit: {altitude: 500e3, inclination_deg: 97.4, ascending_node_deg: -22.5} # node at 10:30
spacecraft:
  inertia: [[0.012, 0.0002, -0.0001], [0.0002, 0.010, 0.0001], [-0.0001, 0.0001, 0.005]]
start: {attitude_deg: [120, -40, 70], rate_deg: [1.8, -1.5, 1.9]}

sensors:
  gyro:
    kind: gyro
    noise_density: 9e-5
    bias_sigma_deg: 0.2
    scale_sigma: 0.01
    misalignment_sigma: 0.01
  mag:
    kind: magnetometer
    sigma: 150e-9
    bias_sigma: 2e-6
    scale_sigma: 0.02
    misalignment_sigma: 0.02
  sun: # one cell on each face; they define the body's axes
    kind: coarse_sun
    normals: [[1, 0, 0], [-1, 0, 0], [0, 1, 0], [0, -1, 0], [0, 0, 1], [0, 0, -1]]
    sigma: 0.01
    scale_sigma: 0.03

requirements:
  attitude: {quantity: attitude_error, statistic: rms, limit_deg: 0.25, after: 5700, share: 0.95}

dispersions:
  start.attitude: {kind: any_attitude}
  start.rate_deg: {kind: any_direction, low: 2.5, high: 3}
