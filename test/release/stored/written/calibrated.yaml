sensors:
  gyro:
    kind: gyro
    noise_density: 0.0001
    bias_walk: 1.0e-06
    bias_sigma: 0.01
  mag:
    kind: vector
    sigma: 1.0e-07
    bias: [2.000441e-05, -7.009663e-06, 3.997011e-06]
    soft_iron: [[1.100729, 0.03072871, -0.01983849], [0.03072871, 0.9511153, 0.04048025],
      [-0.01983849, 0.04048025, 1.01954]]
    mounting_deg: [0.5936317, -0.4993076, 0.6392251]
  sun:
    kind: vector
    sigma: 0.005
    reference: [1, 0, 0]
    mounting_deg: [-0.01800574, -0.004383576, -0.02106659]
filter: [mekf]
