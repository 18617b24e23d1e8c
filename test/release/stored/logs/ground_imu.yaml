# A MEMS IMU on a desk, in the hand or on an air-bearing table, in SI units. The attitude is against
# east, magnetic north and up. It learns the local field itself, so a log needs no reference columns.
filter: mekf
sensors:
  gyro:
    kind: gyro
    topic: imu/data_raw
    noise_density: 3e-4
    scale_noise: 8e-4
    bias_walk: 3e-5
    bias_sigma: 0.01
    averaged: true
    spike: 10                   # a tap is no wild value
    message_covariance: false   # a driver's figure leaves out what matters here
  accel: {kind: gravity, topic: imu/data_raw, sigma: 0.05, message_covariance: false}
  mag: {kind: compass, topic: imu/mag, sigma: 7e-7, message_covariance: false}
