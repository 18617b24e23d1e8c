# What the release's commands wrote, run in stored/written. In a summary, a word stands for a kind
# of value, and a list shows the shape of its first item.
shapes:
  head: &head
    format: number
    version: text
    title: text
    command: text
    seed: any
    verdicts: [{status: text, subject: text, detail: text}]
  errors: &errors {rms: number, median: number, worst: number, steady_rms: number}
  test: &test {mean: number, expected: number, band: [number], verdict: text}
  filter: &filter
    rows: number
    smoothed: flag
    diverged: flag
    diverged_at: any
    attitude: *errors
    rate: *errors
    bias: *errors
    nees: *test
    within_3_sigma: number
    converged_after: number
    sigma: number
    residuals:
      mag: {rms: number, nis: *test, correlation: number, white: flag, rejected_share: number}
    seconds_per_row: number
    counts:
      mag: {used: number, rejected: number, invalid: number, late: number, repeated: number}
    recoveries: number
    restarts: number
    warnings: keys
  log: &log
    <<: *head
    input:
      rows: number
      start: text
      end: text
      dropped: keys
      gaps: {gyro: {period: number, number: number, longest: number}}
    filters: {mekf: *filter}
    rankings: {error: [text], consistency: [text], cost: [text]}
  tables: &mekf
    mekf.csv: time qx qy qz qw wx wy wz sigma_x sigma_y sigma_z bias_x bias_y bias_z

calibrated:
  <<: *head
  calibration:
    mag:
      bias: [number]
      bias_sigma: [number]
      soft_iron: [[number]]
      soft_iron_sigma: [[number]]
      misalignment: [number]
      misalignment_sigma: [number]

jobs:
  check:
    command: attitude-estimate log.csv --config estimator.yaml --filters mekf --check
      --set sensors.star.quaternion_order=wxyz
    status: 1
    tables: *mekf
    summary:
      <<: *head
      findings:
        - {code: text, sensor: text, problem: text, changes: {sensors.star.quaternion_order: text}}
  tune_and_smooth:
    command: attitude-estimate log.csv --config estimator.yaml --filters mekf --tune --smooth
      --set sensors.sun.sigma=0.03
    status: 0
    files: [tuned.yaml]
    tables: *mekf
    summary:
      <<: *log
      tuning: {sensors.sun.sigma: {given: number, tuned: number, unit: text, sigma_factor: number}}
  plain_with_exports:
    command: attitude-estimate log.csv --aem --mcap --set epoch=2026-03-20T12:00:00Z
    status: 0
    files: [proposed.yaml, mekf.aem, mekf.mcap]
    tables: *mekf
    summary: *log
    topics:
      /mekf/imu: sensor_msgs/msg/Imu
      /mekf/gyro_bias: geometry_msgs/msg/Vector3Stamped
      /tf: tf2_msgs/msg/TFMessage
  run:
    command: >-
      attitude-sim run scenario.yaml --dispersed --set requirements.knowledge.limit_deg=0.001
      --set 'faults.gap={kind: dropout, sensor: gyro, start: 20, duration: 5}'
    status: 1
    files: [scenario.yaml, estimator.yaml]
    tables:
      <<: *mekf
      rigid.csv: time qx qy qz qw wx wy wz sigma_x sigma_y sigma_z bias_x bias_y bias_z
        torque_x torque_y torque_z dipole_x dipole_y dipole_z
      predictive.csv: time qx qy qz qw wx wy wz sigma_x sigma_y sigma_z
        model_error_x model_error_y model_error_z
      log.csv: time gyro_x gyro_y gyro_z mag_x mag_y mag_z mag_ref_x mag_ref_y mag_ref_z
        sun_x sun_y sun_z sun_ref_x sun_ref_y sun_ref_z star_qx star_qy star_qz star_qw
        torque_x torque_y torque_z dipole_x dipole_y dipole_z
        wheel_momentum_x wheel_momentum_y wheel_momentum_z true_qx true_qy true_qz true_qw
        true_wx true_wy true_wz true_bias_x true_bias_y true_bias_z
    summary:
      <<: *log
      requirements: {knowledge: {status: text, value: number, settled: any}}
      faults: {gap: {start: number, end: number, noticed: number, warning: text}}
      modes: [{mode: text, start: number}]
  campaign:
    command: attitude-sim campaign scenario.yaml --filters mekf --duration 15 --runs 2 --workers 1
      --batch-size 2 --sweep sensors.sun.sigma=0.002:0.004:2
    status: 0
    tables:
      runs.csv: seed sensors.sun.sigma knowledge mekf.diverged mekf.steady_rms mekf.converged_after
    summary:
      <<: *head
      runs: number
      cases:
        - sweep: {sensors.sun.sigma: number}
          requirements:
            knowledge:
              {status: text, runs: number, met: number, interval: [number], median: number,
               worst: number}
          filters:
            mekf:
              {diverged: number, steady_rms: number, stated_sigma: number, steady_rate_rms: number,
               nees: *test, times_in_band: number, within_3_sigma: number, converged_after: [number]}
          events: keys
          worst_runs: [{seed: number, steady_rms: number, missed: list, run: text, launch: text}]
