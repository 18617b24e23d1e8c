# SUCHAI-3, a spinning 3U CubeSat of SPEL, Universidad de Chile: its workbooks as they are published.
# Run it with --calibrate: the magnetometer's bias changes from one recording to the next.
filter: mekf
orbit: {kind: tle, file: sat000052191.txt}  # looked for beside the workbook
environment: {field: {kind: igrf}}
sensors:
  gyro:
    kind: gyro
    columns: [acc_x, acc_y, acc_z]  # despite their names
    unit: deg/s
    noise_density_deg: 0.15
    bias_walk_deg: 0.002
    bias_deg: [-4.5, 0, 0]
    bias_sigma_deg: 2
  mag:
    kind: vector
    unit: mG
    reference: field
    sigma: 7e-7  # 7 mG
    # From November 2023, for --calibrate to start from. The bias is twice the field itself.
    bias: [994.7e-7, -299.9e-7, -281.1e-7]
    soft_iron: [[1.134, 0.049, 0.008], [0.049, 1.015, 0.035], [0.008, 0.035, 1.034]]
