# A filter's options, and the release's RMS errors with them: [attitude in °, rate in °/s].
mekf_gyro: {method: mekf, motion: gyro, errors: [0.07462, 0.02481]}
mekf_rigid_body: {method: mekf, motion: rigid_body, errors: [0.06537, 0.008688]}
mekf_singer: {method: mekf, motion: singer, errors: [0.07459, 0.01775]}
ekf_gyro: {method: ekf, motion: gyro, errors: [0.07461, 0.02481]}
ekf_rigid_body: {method: ekf, motion: rigid_body, errors: [0.06536, 0.008679]}
ekf_singer: {method: ekf, motion: singer, errors: [0.07459, 0.01775]}
euler_ekf_gyro: {method: euler_ekf, motion: gyro, errors: [0.07468, 0.02482]}
euler_ekf_rigid_body: {method: euler_ekf, motion: rigid_body, errors: [0.06538, 0.008696]}
euler_ekf_singer: {method: euler_ekf, motion: singer, errors: [0.07466, 0.01775]}
ukf_gyro: {method: ukf, motion: gyro, errors: [0.07461, 0.02481]}
ukf_rigid_body: {method: ukf, motion: rigid_body, errors: [0.06541, 0.00868]}
ukf_singer: {method: ukf, motion: singer, errors: [0.07458, 0.01775]}
particle_gyro: {method: particle, motion: gyro, errors: [0.07479, 0.02515]}
particle_rigid_body: {method: particle, motion: rigid_body, errors: [0.06983, 0.009845]}
particle_singer: {method: particle, motion: singer, errors: [0.1002, 0.02162]}
mekf_rigid_body_gyroless: {method: mekf, motion: rigid_body, sensors: [mag, sun], errors: [0.07698, 0.01072]}
mekf_singer_gyroless: {method: mekf, motion: singer, sensors: [mag, sun], errors: [0.1569, 0.1032]}
predictive: {method: predictive, errors: [0.3498, 0.4475]}
irp: {method: irp, errors: [0.1569, 0.1032]}
wahba: {method: wahba, errors: [0.3931, 0.5871]}
triad: {method: triad, errors: [0.4098, 2.962]}
predictive_gyroless: {method: predictive, sensors: [mag, sun], errors: [0.2008, 0.2925]}
