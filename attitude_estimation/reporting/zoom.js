// Zooms the plots against time. A canvas lies over each picture, and draws its panels again from
// the data of zoom.py. The picture's title and legend stay in view.

const PLOT_WIDTH = 960; // a hundred to each of the picture's inches
const POINT = 100 / 72;
const BAND_HEADROOM = 8; // times the lines' range: a wider band runs off the panel

// Round numbers from `low` to `high`, about `count` of them, each with its label.
function linearTicks(low, high, count) {
  const rough = (high - low) / count;
  const decade = 10 ** Math.floor(Math.log10(rough));
  const step = decade * [1, 2, 5, 10].find((factor) => factor * decade * 1.4 >= rough);
  const digits = clamp(Math.ceil(-Math.log10(step) - 1e-9), 0, 20);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, i) => {
    const value = (first + i) * step;
    const isLong = value.toFixed(digits).length > 8 && Math.abs(value / step) < 1000;
    return [value, isLong ? Number(value.toPrecision(4)).toExponential() : value.toFixed(digits)];
  });
}

function logTicks(low, high, count) {
  if (high < 10 * low) return linearTicks(low, high, count);
  const [first, last] = [Math.floor(Math.log10(low)), Math.ceil(Math.log10(high))];
  const ticks = [];
  for (let power = first; power <= last; power += Math.ceil((last - first) / (count + 2))) {
    for (const factor of last - first < 3 ? [1, 2, 5] : [1]) ticks.push(+`${factor}e${power}`);
  }
  return ticks.filter((value) => value >= low && value <= high).map((value) => [value, `${value}`]);
}

// The rows of a shape that are in view, with one more on each side.
function rowsShown({ times, longestStep }) {
  if (!longestStep) return [0, times.length - 1];
  const last = Math.min(rowBefore(times, timeline.end) + 1, times.length - 1);
  return [rowBefore(times, timeline.start), last];
}

function rangeShown(shapes, isLog) {
  let [least, most] = [Infinity, -Infinity];
  for (const shape of shapes) {
    for (let [row, last] = rowsShown(shape); row <= last; row++) {
      const outside = Math.max(timeline.start - shape.times[row], shape.times[row] - timeline.end);
      if (outside > (shape.longestStep ?? 0)) continue;
      for (const value of [shape.low[row], shape.high[row]]) {
        const placed = isLog ? Math.log(value) : value;
        if (isFinite(placed)) [least, most] = [Math.min(least, placed), Math.max(most, placed)];
      }
    }
  }
  return [least, most];
}

// The vertical range that fits what is in view.
function limitsShown({ shapes, isLog, limits }) {
  const scaled = shapes.filter((shape) => !shape.isAcross);
  let [low, high] = rangeShown(scaled.filter((shape) => shape.kind !== "band"), isLog);
  const [bandLow, bandHigh] = rangeShown(scaled, isLog);
  const room = (BAND_HEADROOM / 2) * (high - low);
  [low, high] = [Math.max(bandLow, low - room), Math.min(bandHigh, high + room)];
  if (!(high - low > 1e-9 * Math.abs(high))) return limits;
  const fitted = [low - (high - low) / 15, high + (high - low) / 15];
  return isLog ? fitted.map(Math.exp) : fitted;
}

// Each unbroken run of a shape in view, as [x, low, high], with one point for each half pixel.
function runsOf(shape, x) {
  const runs = [[]];
  for (let [row, last] = rowsShown(shape); row <= last; row++) {
    const point = [x(shape.times[row]), shape.low[row], shape.high[row]];
    const isKnown = !isNaN(point[1] + point[2]);
    if (!isKnown || shape.times[row] - shape.times[row - 1] > shape.longestStep) runs.push([]);
    if (!isKnown) continue;
    const before = runs.at(-1).at(-1);
    if (shape.longestStep && before && point[0] - before[0] < 0.5) {
      [before[1], before[2]] = [Math.min(before[1], point[1]), Math.max(before[2], point[2])];
    } else runs.at(-1).push(point);
  }
  return runs.filter((run) => run.length);
}

function drawShape(context, shape, x, y) {
  const { kind, colour } = shape;
  const isRange = shape.high !== shape.low; // a band, or a line that has been thinned
  Object.assign(context, { fillStyle: colour, strokeStyle: colour, globalAlpha: shape.alpha });
  context.lineWidth = (shape.width ?? 1) * POINT;
  context.lineCap = shape.isDashed ? "butt" : "round"; // which shows a lone sample
  context.setLineDash(shape.isDashed ? [4, 3] : []);
  context.beginPath();
  for (const run of runsOf(shape, x)) {
    if (kind === "dots" || kind === "marks") {
      const height = kind === "dots" ? 2.4 : 8;
      for (const [at, value] of run) context.rect(at - 1, y(value) - height / 2, 2, height);
      continue;
    }
    context.moveTo(run[0][0], y(run[0][1]));
    for (const [at, low, high] of run) {
      context.lineTo(at, y(low));
      if (!isRange && high !== low) context.lineTo(at, y(high));
    }
    if (isRange) for (const [at, , high] of run.reverse()) context.lineTo(at, y(high));
  }
  if (kind === "line") context.stroke();
  if (kind !== "line" || isRange) context.fill();
}

class ZoomablePlot {
  constructor(figure, plot, unpack) {
    Object.assign(this, { plot, unpack, picture: figure.querySelector("img") });
    this.canvas = this.picture.insertAdjacentElement("afterend", document.createElement("canvas"));
    this.layer = document.createElement("canvas"); // the panels, kept while only the moment moves
    this.listen();
  }

  get height() {
    return (PLOT_WIDTH * this.picture.naturalHeight) / this.picture.naturalWidth;
  }

  boxOf({ box: [x, y, width, height] }) {
    const [left, top] = [x * PLOT_WIDTH, (1 - y - height) * this.height];
    return { left, top, width: width * PLOT_WIDTH, height: height * this.height };
  }

  // Unpacked when first zoomed, so that the page opens at once.
  get panels() {
    return (this.unpacked ??= this.plot.panels.map((panel) => ({
      ...panel,
      shapes: panel.shapes.map((shape) => {
        const low = this.unpack.values(shape.low);
        const high = shape.high ? this.unpack.values(shape.high) : low;
        return { ...shape, times: this.unpack.times(shape.times), low, high };
      }),
    })));
  }

  // The time under the pointer, in the columns of `panel` or else of the nearest.
  locate(event, panel) {
    const share = (event.clientX - this.canvas.getBoundingClientRect().left) / this.canvas.clientWidth;
    const distance = ({ box }) => Math.abs(box[0] + box[2] / 2 - share);
    panel ??= this.plot.panels.reduce((a, b) => (distance(b) < distance(a) ? b : a));
    const along = clamp((share - panel.box[0]) / panel.box[2], 0, 1);
    return { panel, time: timeline.start + along * timeline.width };
  }

  listen() {
    const { canvas } = this;
    canvas.onpointerdown = (event) => {
      if (event.button) return;
      const { panel, time } = this.locate(event);
      this.drag = { panel, from: time, to: time };
      canvas.setPointerCapture(event.pointerId);
    };
    canvas.onpointermove = (event) => {
      if (!this.drag) return;
      this.drag.to = this.locate(event, this.drag.panel).time;
      this.draw();
    };
    canvas.onpointerup = () => {
      if (!this.drag) return;
      const { from, to } = this.drag;
      this.drag = null;
      if (Math.abs(to - from) > timeline.width / 200) timeline.show(Math.min(from, to), Math.max(from, to));
      else timeline.goTo(data.scene ? to : null);
    };
    canvas.onpointercancel = () => {
      this.drag = null;
      this.draw();
    };
    canvas.ondblclick = () => timeline.show(0, 1);
    canvas.onwheel = (event) => {
      if (!event.ctrlKey) return; // a touchpad's pinch comes with it too
      event.preventDefault();
      timeline.zoom(Math.exp(clamp(event.deltaY, -40, 40) / 100), this.locate(event).time);
    };
    new IntersectionObserver((entries) => {
      this.isInView = entries.at(-1).isIntersecting;
      if (this.isInView) this.draw();
    }).observe(this.picture);
    timeline.listeners.push(() => this.isInView && this.draw());
    addEventListener("beforeprint", () => this.draw());
  }

  draw() {
    const context = freshContext(this.canvas, PLOT_WIDTH, this.height);
    if (timeline.width < 1) {
      const shown = [timeline.start, timeline.end, this.canvas.width].join();
      if (shown !== this.shown) this.drawLayer();
      this.shown = shown;
      context.drawImage(this.layer, 0, 0, PLOT_WIDTH, this.height);
    }
    for (const { left, top, width, height } of this.plot.panels.map((panel) => this.boxOf(panel))) {
      const x = (time) => left + ((time - timeline.start) / timeline.width) * width;
      context.fillStyle = INK;
      if (timeline.moment !== null) context.fillRect(x(timeline.moment) - 0.5, top, 1, height);
      context.fillStyle = "#0072B233";
      if (this.drag) context.fillRect(x(this.drag.from), top, x(this.drag.to) - x(this.drag.from), height);
    }
  }

  drawLayer() {
    [this.layer.width, this.layer.height] = [this.canvas.width, this.canvas.height];
    const context = this.layer.getContext("2d");
    context.scale(this.layer.width / PLOT_WIDTH, this.layer.height / this.height);
    Object.assign(context, { fillStyle: "#fff", font: `12.5px ${FONT}`, lineJoin: "round" });
    context.fillRect(0, this.boxOf(this.panels[0]).top - 20, PLOT_WIDTH, this.height);
    for (const panel of this.panels) this.drawPanel(context, panel);
  }

  drawPanel(context, panel) {
    const { left, top, width, height } = this.boxOf(panel);
    const [low, high] = limitsShown(panel);
    const scale = panel.isLog ? Math.log : (value) => value;
    const across = (share) => top + (1 - clamp(share, -1000, 1000)) * height;
    const x = (time) => left + ((time - timeline.start) / timeline.width) * width;
    const y = (value) => across((scale(value) - scale(low)) / (scale(high) - scale(low)) || 0);
    const write = (text, atX, atY, textAlign, textBaseline = "middle") => {
      Object.assign(context, { fillStyle: INK, textAlign, textBaseline }).fillText(text, atX, atY);
    };
    const rule = (colour, ...box) => Object.assign(context, { fillStyle: colour }).fillRect(...box);

    const span = this.plot.seconds * this.plot.unit.scale;
    for (const [value, label] of linearTicks(timeline.start * span, timeline.end * span, width / 110)) {
      rule("#E8E8E8", x(value / span), top, 1, height);
      if (panel.xLabel) write(label, x(value / span), top + height + 14, "center");
    }
    for (const [value, label] of (panel.isLog ? logTicks : linearTicks)(low, high, height / 32)) {
      rule("#E8E8E8", left, y(value), width, 1);
      write(label, left - 6, y(value), "right");
    }
    rule("#888888", left, top, 1, height);
    rule("#888888", left, top + height, width, 1);
    write(panel.xLabel, left + width / 2, top + height + 32, "center");
    write(panel.title, left, top - 10, "left");
    for (const { text, at, align, isPinned } of panel.texts) {
      const atX = isPinned ? left + at[0] * width : x(at[0] / span);
      if (atX >= left && atX <= left + width) write(text, atX, across(at[1]), align, isPinned ? "top" : "bottom");
    }
    context.save();
    context.rotate(-Math.PI / 2);
    write(panel.yLabel, -top - height / 2, left - 72, "center");
    context.restore();

    context.save();
    context.beginPath();
    context.rect(left, top, width, height);
    context.clip();
    for (const shape of panel.shapes) drawShape(context, shape, x, shape.isAcross ? across : y);
    context.restore();
  }
}

function describeZoom() {
  const { seconds, unit } = data.plots[0];
  const span = seconds * unit.scale;
  const digits = clamp(2 - Math.floor(Math.log10(timeline.width * span)), 0, 12);
  const [start, end] = [timeline.start, timeline.end].map((time) => (time * span).toFixed(digits));
  const shapes = data.plots.flatMap((plot) => plot.panels.flatMap((panel) => panel.shapes));
  const step = Math.max(...shapes.map((shape) => shape.thinnedTo ?? 0));
  let text = `The plots show ${start} to ${end} ${unit.symbol}.`;
  if (step > timeline.width / 500) text += ` Dense lines show their minimum and maximum in each ${+(step * seconds).toPrecision(2)} s.`;
  byId("zoom").querySelector("output").textContent = timeline.width < 1 ? text : "Drag across a plot to zoom in.";
  byId("earlier").disabled = timeline.start <= 0;
  byId("later").disabled = timeline.end >= 1;
  byId("wider").disabled = byId("whole").disabled = timeline.width >= 1;
}

const plots = [];
addEventListener("load", () => {
  if (!data.plots.length) return;
  const unpack = unpacker(data.arrays);
  const figures = document.querySelectorAll(".zoomable");
  plots.push(...data.plots.map((plot, i) => new ZoomablePlot(figures[i], plot, unpack)));
  byId("earlier").onclick = () => timeline.shift(-0.5);
  byId("later").onclick = () => timeline.shift(0.5);
  byId("closer").onclick = () => timeline.zoom(0.5, timeline.moment ?? undefined);
  byId("wider").onclick = () => timeline.zoom(2);
  byId("whole").onclick = () => timeline.show(0, 1);
  byId("zoom").hidden = false;
  timeline.listeners.push(describeZoom);
  describeZoom();
});
