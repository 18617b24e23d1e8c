// Plays the attitude in three dimensions, from the data of scene.py.

const AXIS_COLOURS = ["#D55E00", "#009E73", "#0072B2"];
const FACE_COLOURS = ["#F2CDB0D0", "#B5E0D2D0", "#B3D3E8D0"]; // what is behind shows through
const [SUN, FIELD, PLANET, FAINT] = ["#E69F00", "#CC79A7", "#56B4E9", "#9AA3AD"];
const SPEEDS = [0.1, 0.3, 1, 3, 10, 30, 100, 300, 1000, 3000];

const { scene } = data;
const unpackScene = unpacker(scene.arrays);

// Columns of values against time.
class Track {
  constructor({ times, columns, ...rest }) {
    Object.assign(this, rest, { times: unpackScene.times(times), columns: {} });
    for (const name in columns) this.columns[name] = unpackScene.values(columns[name]);
  }

  row(index) {
    const entries = Object.entries(this.columns).map(([name, values]) => {
      const width = values.length / this.times.length;
      return [name, [...values.subarray(index * width, (index + 1) * width)]];
    });
    return { time: this.times[index], ...Object.fromEntries(entries) };
  }

  // On the straight line between two rows; null in a gap, or beyond the ends.
  at(time, longestStep = this.longestStep) {
    const index = rowBefore(this.times, time);
    let [before, after] = [index, Math.min(index + 1, this.times.length - 1)].map((i) => this.row(i));
    const [nearest] = [before, after].filter((row) => Math.abs(row.time - time) < 1e-9);
    if (nearest) before = after = nearest;
    else if (time < before.time || time > after.time || after.time - before.time > longestStep) return null;
    const share = (time - before.time) / (after.time - before.time || Infinity);
    const between = { before, after, share };
    for (const name in this.columns) {
      between[name] = sum(scaled(before[name], 1 - share), scaled(after[name], share));
    }
    return between;
  }
}

const frames = new Track(scene.frames);
const truth = scene.truth && new Track(scene.truth);
const orbit = scene.orbit && new Track(scene.orbit);
const measured = scene.measured.map((track) => new Track(track));

// All that is known at a time; null where there is no estimate.
function stateAt(time) {
  const frame = frames.at(time);
  if (!isKnown(frame?.attitude)) return null;
  // A fast spin may make whole revolutions between two frames, so each is propagated by its rate.
  const [early, late] = [frame.before, frame.after].map((row) =>
    plus(unit(row.attitude), isKnown(row.rate) ? scaled(row.rate, (time - row.time) * scene.seconds) : [0, 0, 0]),
  );
  const attitude = plus(early, scaled(minus(late, early), frame.share));
  const error = truth?.at(time)?.error;
  const place = orbit?.at(time, Infinity);
  return {
    attitude,
    rate: frame.rate,
    sigma: frame.sigma,
    error,
    place: place && { ...place, frame: unit(place.frame), isEclipsed: place.clearance[0] < 0 },
    measured: measured.map((track) => ({ ...track, direction: track.at(time)?.direction })),
  };
}

// The frames that can be held still, each with its axes' names and its attitude, with z up.
const VIEWS = {
  "reference frame": { labels: scene.axisNames, of: () => IDENTITY },
  ...(orbit && {
    "orbit frame": {
      labels: ["along the track", "orbit normal", "zenith"],
      of: (state) => compose(state.place.frame, [1, 0, 0, 0]),
    },
  }),
  body: { labels: [], of: (state) => state.attitude },
};

function drawState(stage, state, view) {
  const { attitude, place, error } = state;
  const ray = (...details) => stage.ray(attitude, ...details);
  stage.box(attitude, 1, (axis, sign) => {
    return { colour: "#5B6470", fill: sign > 0 ? FACE_COLOURS[axis] : "#DDE1E6D0", depth: 0 };
  });
  if (error) stage.box(plus(attitude, error), 1.12, () => ({ colour: INK, dash: [4, 3], depth: 1e-5 }));
  AXES.forEach((axis, i) => {
    ray(toReference(attitude, axis), "xyz"[i], { colour: AXIS_COLOURS[i], reach: 0.66, width: 3 });
  });
  if (place) {
    const colour = place.isEclipsed ? FAINT : SUN;
    if (scene.centralBody !== "Sun") {
      ray(toReference(place.frame, AXES[2]), scene.centralBody, { colour: PLANET, radius: 15 });
    }
    ray(place.sun, place.isEclipsed ? "Sun, eclipsed" : "Sun", { colour, radius: 9 });
    ray(place.field, "field", { colour: FIELD });
  }
  if (scene.spins) ray(toReference(attitude, state.rate), "spin", { colour: INK, reach: 0.9 });
  for (const { name, direction, colour } of state.measured) {
    ray(direction, name, { colour, reach: 0.82, width: 1.2, dash: [2, 3] });
  }

  const inView = (point) => toReference(view.of(state), point);
  const ring = Array.from({ length: 73 }, (_, i) => inView([Math.cos(i * Math.PI / 36), Math.sin(i * Math.PI / 36), 0]));
  stage.path(ring, { colour: "#D5D9DE", depth: -9 });
  view.labels.forEach((text, i) => {
    stage.path([[0, 0, 0], inView(AXES[i])], { colour: "#C3C9D0", depth: -9 });
    stage.label(inView(AXES[i]), text, "#7A838E");
  });
}

function readoutOf(state) {
  const degrees = (radians) => (radians * 180) / Math.PI;
  const angles = (attitude) => asEuler(attitude).map((angle) => `${degrees(angle).toFixed(2)}°`).join(", ");
  const size = (vector, symbol) => isKnown(vector) && `${+degrees(length(vector)).toPrecision(3)}${symbol}`;
  const { attitude, place, rate } = state;
  return [
    ["roll, pitch, yaw", angles(attitude)],
    ["in the orbit frame", place && angles(compose(inverse(place.frame), attitude))],
    ["rate", size(rate, "°/s")],
    ["its axis in the body", length(rate) > 0 && unit(rate).map((part) => part.toFixed(2)).join(", ")],
    ["stated 1σ", size(state.sigma, "°")],
    ["from the truth (dashed)", truth && (size(state.error, "°") || "not known")],
  ].filter(([, text]) => text);
}

const playback = {
  canvas: byId("playback").querySelector("canvas"),
  azimuth: 0.6,
  elevation: 0.4,
  firstTime: frames.times.find((time) => stateAt(time)),

  get time() {
    return timeline.moment ?? clamp(this.firstTime, timeline.start, timeline.end);
  },

  draw() {
    const context = freshContext(this.canvas, STAGE_WIDTH, STAGE_HEIGHT);
    Object.assign(context, { font: `600 13px ${FONT}`, textAlign: "center", textBaseline: "middle" });
    const state = stateAt(this.time);
    if (state) {
      const view = VIEWS[byId("view").value];
      const camera = plus(plus(view.of(state), [0, 0, this.azimuth]), [0, -this.elevation, 0]);
      const stage = new Stage(context, inverse(camera));
      drawState(stage, state, view);
      stage.paint();
    } else context.fillText("no estimate at this time", STAGE_WIDTH / 2, STAGE_HEIGHT / 2);

    const table = byId("readout");
    const time = ["time from the start", `${(this.time * scene.seconds).toFixed(2)} s`];
    table.replaceChildren();
    for (const texts of [time, ...(state ? readoutOf(state) : [])]) {
      const row = table.insertRow();
      for (const text of texts) row.insertCell().textContent = text;
    }
    byId("moment").value = (this.time - timeline.start) / timeline.width;
  },

  toggle() {
    const starts = byId("play").textContent === "Play";
    byId("play").textContent = starts ? "Pause" : "Play";
    cancelAnimationFrame(this.request);
    if (!starts) return;
    if (this.time >= timeline.end) timeline.goTo(timeline.start);
    this.request = requestAnimationFrame((now) => this.advance(now, now));
  },

  advance(before, now) {
    const seconds = (Math.min(now - before, 200) / 1000) * byId("speed").value;
    let time = this.time + seconds / scene.seconds;
    if (!frames.at(time)) time = frames.times.find((later) => later >= time) ?? 1; // over a gap
    timeline.goTo(time);
    if (time >= timeline.end) this.toggle();
    else this.request = requestAnimationFrame((next) => this.advance(now, next));
  },

  // The fastest at which the body usually turns under 90° a second, and the run lasts 20 s or more.
  usualSpeed() {
    const count = frames.times.length;
    const rates = Array.from({ length: 99 }, (_, i) => length(frames.row(Math.floor((i * count) / 99)).rate));
    const sorted = Float64Array.from(rates.filter(Number.isFinite)).sort();
    const most = Math.min(Math.PI / 2 / (sorted[sorted.length >> 1] || 0), scene.seconds / 20);
    return SPEEDS.findLast((speed) => speed <= most && speed >= 1) ?? 1;
  },

  start() {
    const usual = this.usualSpeed();
    for (const speed of SPEEDS) byId("speed").add(new Option(`${speed}× speed`, speed, false, speed === usual));
    for (const name in VIEWS) byId("view").add(new Option(`hold the ${name} still`, name));
    byId("play").onclick = () => this.toggle();
    byId("view").onchange = () => this.draw();
    byId("moment").oninput = ({ target }) => timeline.goTo(timeline.start + target.value * timeline.width);
    this.canvas.onpointerdown = (event) => this.canvas.setPointerCapture(event.pointerId);
    this.canvas.onpointermove = (event) => {
      if (!this.canvas.hasPointerCapture(event.pointerId)) return;
      this.azimuth -= event.movementX / 120;
      this.elevation = clamp(this.elevation + event.movementY / 120, -Math.PI / 2, Math.PI / 2);
      this.draw();
    };
    timeline.listeners.push(() => this.draw());
    byId("playback").hidden = false;
    this.draw();
  },
};

playback.start();
