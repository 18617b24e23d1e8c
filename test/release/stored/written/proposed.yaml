# Proposed from the log. Each noise is the scatter between neighbouring samples, which fast motion
# inflates and slow errors escape: replace it with the data sheet's, or run with --tune.
filter: mekf
sensors:
  gyro: {kind: gyro, noise_density: 0.0001}
  mag: {kind: vector, sigma: 1.1e-07}
  sun: {kind: vector, sigma: 0.0028}
  star: {kind: attitude, sigma: 0.00038}
