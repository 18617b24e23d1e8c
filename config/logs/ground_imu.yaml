# A MEMS IMU on a desk, in the hand, on a vehicle or on an air bearing, in SI units. The attitude is
# against east, magnetic north and up. It learns the local field itself, so a log needs no reference.
# For north, east and down, give accel `reference: [0, 0, -1]` and mag `reference: [1, 0, 0]`.
filter: mekf
sensors:
  gyro:
    kind: gyro
    topic: imu/data_raw
    noise_density: 3e-4
    scale_noise: 4e-4
    bias_walk: 6e-5
    bias_sigma: 0.01
    averaged: true
    spike: 10                   # a tap is no outlier
    message_covariance: false   # a driver's figure leaves out what matters here
  accel:
    kind: gravity
    topic: imu/data_raw
    sigma: 0.05
    message_covariance: false
  mag:
    kind: compass
    topic: imu/mag
    sigma: 7e-7
    bias_sigma: 3.5e-7
    heading_density: 0.042
    message_covariance: false
