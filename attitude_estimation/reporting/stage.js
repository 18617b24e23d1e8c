// Draws a box with rays around it, as seen from afar.

const [STAGE_WIDTH, STAGE_HEIGHT, STAGE_SCALE] = [560, 420, 172];
const HALF_SIDES = [0.36, 0.27, 0.2]; // unequal, so that the eye can follow a rotation

// Collects what is to be drawn, and paints it from the back to the front.
class Stage {
  constructor(context, toCamera) {
    Object.assign(this, { context, toCamera, items: [], labels: [] });
  }

  // The camera's x points at the viewer, its y to the right and its z up.
  project(point) {
    const [depth, right, up] = toReference(this.toCamera, point);
    return [STAGE_WIDTH / 2 + right * STAGE_SCALE, STAGE_HEIGHT / 2 - up * STAGE_SCALE, depth];
  }

  path(points, { colour, fill, width = 1, dash = [], depth }) {
    const projected = points.map((point) => this.project(point));
    const paint = (context) => {
      Object.assign(context, { strokeStyle: colour, lineWidth: width }).setLineDash(dash);
      context.beginPath();
      for (const [x, y] of projected) context.lineTo(x, y);
      if (fill) Object.assign(context, { fillStyle: fill }).fill();
      context.stroke();
    };
    this.items.push({ depth: depth ?? projected.at(-1)[2], paint });
  }

  ball(point, radius, colour) {
    const [x, y, depth] = this.project(point);
    const paint = (context) => {
      context.beginPath();
      context.arc(x, y, radius * (1 + depth / 4), 0, 2 * Math.PI);
      Object.assign(context, { fillStyle: colour }).fill();
    };
    this.items.push({ depth: depth + 1e-3, paint });
  }

  // Beyond `point`, and clear of the labels before it.
  label(point, text, colour, gap = 8) {
    const [x, y] = this.project(point);
    const [outX, outY] = unit([x - STAGE_WIDTH / 2, y - STAGE_HEIGHT / 2 - 1e-6]);
    const half = Math.min(this.context.measureText(text).width, 150) / 2;
    const atX = clamp(x + outX * (gap + half), half, STAGE_WIDTH - half);
    let atY = clamp(y + outY * (gap + 7), 8, STAGE_HEIGHT - 8);
    const overlaps = (other) => Math.abs(other.x - atX) < other.half + half + 4 && Math.abs(other.y - atY) < 14;
    while (this.labels.some(overlaps)) atY += y < STAGE_HEIGHT / 2 ? 5 : -5;
    this.labels.push({ x: atX, y: atY, half, text, colour });
  }

  // A line from the body's surface along a direction, with a ball at its end.
  ray(attitude, direction, text, { colour, reach = 1, radius = 3.5, ...style }) {
    if (!isKnown(direction && unit(direction))) return;
    const inBody = toReference(inverse(attitude), unit(direction));
    const surface = Math.min(...inBody.map((part, i) => HALF_SIDES[i] / Math.abs(part)));
    const [from, to] = [surface, reach].map((size) => scaled(unit(direction), size));
    const isInFront = inBody.some((part, i) => {
      const normal = toReference(attitude, scaled(AXES[i], Math.sign(part)));
      return Math.abs(part) * surface > 0.999 * HALF_SIDES[i] && this.project(normal)[2] > 0;
    });
    this.path([from, to], { colour, width: 2, depth: isInFront ? 1e-4 : -1e-4, ...style });
    this.ball(to, radius, colour);
    this.label(to, text, colour, radius + 4);
  }

  // The faces that are turned to the viewer.
  box(attitude, size, styleOf) {
    for (const axis of [0, 1, 2]) {
      for (const sign of [1, -1]) {
        const [out, u, v] = [0, 1, 2].map((n) => {
          const i = (axis + n) % 3;
          return toReference(attitude, scaled(AXES[i], sign * size * HALF_SIDES[i]));
        });
        const corners = [[1, 1], [1, -1], [-1, -1], [-1, 1], [1, 1]];
        const points = corners.map(([a, b]) => sum(out, scaled(u, a), scaled(v, b)));
        if (this.project(out)[2] > 0) this.path(points, styleOf(axis, sign));
      }
    }
  }

  paint() {
    const { context } = this;
    for (const item of this.items.sort((a, b) => a.depth - b.depth)) item.paint(context);
    Object.assign(context, { strokeStyle: "#f4f6f8", lineWidth: 3 }).setLineDash([]);
    for (const { x, y, text, colour } of this.labels) {
      context.strokeText(text, x, y, 150);
      Object.assign(context, { fillStyle: colour }).fillText(text, x, y, 150);
    }
  }
}
