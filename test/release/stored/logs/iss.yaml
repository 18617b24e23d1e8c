# The International Space Station's own telemetry, as a native log: its body rate at about 1 Hz,
# and its attitude solution once a minute.
filter: mekf
sensors:
  gyro: {kind: gyro, noise_density: 5e-6, bias_walk: 1e-9, bias_sigma: 2e-6}
  star: {kind: attitude, sigma: 2e-5}
