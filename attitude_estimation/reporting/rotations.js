// Vectors and quaternions, with the conventions and names of kernels/rotations.py.

const IDENTITY = [0, 0, 0, 1];
const AXES = [[1, 0, 0], [0, 1, 0], [0, 0, 1]];

const scaled = (vector, factor) => vector.map((part) => part * factor);
const sum = (...vectors) => vectors.reduce((a, b) => a.map((part, i) => part + b[i]));
const length = (vector) => Math.hypot(...vector);
const unit = (vector) => scaled(vector, 1 / length(vector));
const isKnown = (vector) => Boolean(vector?.every(Number.isFinite));
const inverse = ([x, y, z, w]) => [-x, -y, -z, w];

const compose = ([a, b, c, d], [x, y, z, w]) => [
  d * x + a * w + b * z - c * y,
  d * y - a * z + b * w + c * x,
  d * z + a * y - b * x + c * w,
  d * w - a * x - b * y - c * z,
];

const toReference = (attitude, vector) =>
  compose(compose(attitude, [...vector, 0]), inverse(attitude)).slice(0, 3);

// The attitude after a rotation in body axes.
function plus(attitude, rotvec) {
  const angle = length(rotvec);
  const axis = scaled(rotvec, angle ? Math.sin(angle / 2) / angle : 0);
  return compose(attitude, [...axis, Math.cos(angle / 2)]);
}

// The shortest rotation from `origin` to `attitude`, in body axes.
function minus(attitude, origin) {
  const [x, y, z, w] = compose(inverse(origin), attitude);
  const sine = length([x, y, z]);
  return scaled([x, y, z], sine ? (2 * Math.atan(sine / w)) / sine : 0);
}

// Roll, pitch and yaw.
const asEuler = ([x, y, z, w]) => [
  Math.atan2(2 * (w * x + y * z), 1 - 2 * (x * x + y * y)),
  Math.asin(clamp(2 * (w * y - z * x), -1, 1)),
  Math.atan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z)),
];
