# ground_imu.yaml without the compass. The first heading is arbitrary, and the gyro carries it on.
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
