# SUCHAI-3, a spinning 3U CubeSat of SPEL, Universidad de Chile: its workbooks as they are published.
filter: mekf
orbit: {kind: tle, file: sat000052191.txt}  # looked for beside the workbook
environment: {field: {kind: igrf}}
sensors:
  gyro:
    kind: gyro
    columns: [acc_x, acc_y, acc_z]  # despite their names
    unit: deg/s
    noise_density_deg: 0.1
    bias_walk_deg: 0.002
    bias_deg: [-4.5, 0, 0]
    bias_sigma_deg: 2
    scale_sigma: 0.01
  mag:
    kind: vector
    unit: mG
    reference: field
    sigma: 5e-7  # 5 mG
    # From --calibrate on November 2023. The bias is twice the field itself, and it drifts.
    bias: [994.7e-7, -299.9e-7, -281.1e-7]
    soft_iron: [[1.134, 0.049, 0.008], [0.049, 1.015, 0.035], [0.008, 0.035, 1.034]]
    bias_sigma: 3e-6
    bias_walk: 5e-8
    scale_sigma: 0.03
    misalignment_sigma: 0.03
  sun:
    kind: coarse_sun
    columns: [sun2, sun3, sun4]
    normals: [[0, -1, 0], [-1, 0, 0], [0, 0, -1]]
    full_sun: 580
    sigma: 15
    scale_sigma: 0.1
    misalignment_sigma: 0.05
    grazing_angle_deg: 25  # a low Sun is often shaded
