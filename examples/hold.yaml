# A spacecraft that holds its attitude, for my_filter.py and my_controller.py.
duration: 40
spacecraft: {inertia: [2, 3, 4]}
start: {attitude_deg: [20, -10, 15]}
actuators: {torque: {limit: 1}}
sensors:
  gyro: {kind: gyro, noise_density: 1e-5}
  star: {kind: star_tracker, sigma: 1e-4, rate_hz: 2}
controller:
  modes:
    hold: {kind: pd, target: inertial, kp: 1, kd: 3}
requirements:
  pointing: {quantity: pointing_error, limit_deg: 0.1, after: 30}
