format: 1
description: Oshman and Markley find attitude and rate from one random direction at a time
duration: 200
step: 0.05

start: {attitude_deg: [30, 20, 10]}
motion: {amplitude_deg: [0.02, 0.05, 0.03], period: [85, 45, 65], phase_deg: [45, 90, 135]}

sensors: # 5″ on each axis
  first: {kind: direction, sigma: 2.424e-5, rate_hz: 10}
  second: {kind: direction, sigma: 2.424e-5, rate_hz: 10}

filters: # only SAMPEX's TRIAD needs both directions
  irp: {sensors: [first], acceleration_sigma: 5.782e-5, time_constant: 10}
  mekf: {sensors: [first], acceleration_sigma: 5.782e-5, time_constant: 10}
  triad: {}
estimator:
  initial: {attitude: [0, 0, 0], attitude_sigma_deg: 30, rate_sigma_deg: 0.05}

requirements: # 7″ and 9″/s
  attitude: {quantity: attitude_error, statistic: rms, limit: 3.4e-5, after: 30}
  rate: {quantity: rate_error, statistic: rms, limit: 4.4e-5, after: 30}

dispersions:
  motion.phase_deg: {kind: uniform, low: 0, high: 360}
