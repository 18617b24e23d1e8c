// What the plots and the playback share: the page's data, and the time that is shown.
// A time is a share of the run, from 0 to 1. Text from the data is only ever drawn, or set as text.
"use strict";

const byId = (id) => document.getElementById(id);
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const data = JSON.parse(byId("data").textContent);
const FONT = 'system-ui, "Segoe UI", Helvetica, Arial, sans-serif';
const INK = "#222222";

// The inverse of packing.py.
function unpacker(arrays) {
  const buffer = (index) => {
    const text = atob(arrays[index]);
    const bytes = new Uint8Array(text.length);
    for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
    return bytes.buffer;
  };
  const times = [];
  return {
    times: (index) =>
      (times[index] ??= new Float64Array(new Uint32Array(buffer(index))).map((t) => t / 0xffffffff)),
    values: ({ index, low, step, reach, middle }) =>
      new Float64Array(new Uint16Array(buffer(index))).map((code) =>
        code === 0xffff ? NaN : middle + reach * Math.sinh(low + step * code),
      ),
  };
}

// The index of the last of the rising `times` that is not after `time`, or else 0.
function rowBefore(times, time) {
  let [low, high] = [0, times.length];
  while (high - low > 1) {
    const middle = (low + high) >> 1;
    if (times[middle] <= time) low = middle;
    else high = middle;
  }
  return low;
}

// Clears a canvas for drawing, as sharp as the screen, in units of which `width` span it.
function freshContext(canvas, width, height) {
  const scale = (canvas.clientWidth * devicePixelRatio) / width;
  [canvas.width, canvas.height] = [width * scale, height * scale];
  const context = canvas.getContext("2d");
  context.scale(scale, scale);
  context.lineJoin = "round";
  return context;
}

const timeline = {
  start: 0,
  end: 1,
  moment: null, // of the playback, once it has been used
  listeners: [],

  get width() {
    return this.end - this.start;
  },

  show(start, end) {
    const width = clamp(end - start, 1e-7, 1);
    this.start = clamp(start, 0, 1 - width);
    this.end = this.start + width;
    this.goTo(this.moment);
  },

  zoom(factor, about = this.start + this.width / 2) {
    this.show(about + (this.start - about) * factor, about + (this.end - about) * factor);
  },

  shift(widths) {
    this.show(this.start + widths * this.width, this.end + widths * this.width);
  },

  goTo(moment) {
    this.moment = moment === null ? null : clamp(moment, this.start, this.end);
    for (const listener of this.listeners) listener();
  },
};

addEventListener("resize", () => timeline.goTo(timeline.moment));
