// Carries the points on show to a new layout. Each robot turns as a whole, so that it keeps its
// shape when its frame merges with another.

function centroid(points, first, end) {
  const sum = [0, 0, 0];
  for (let at = first; at < end; at++) sum[at % 3] += points[at];
  return sum.map((total) => (3 * total) / (end - first));
}

/** The turn about z that best takes one run of points to another. */
function motion(from, to, first, end) {
  const [here, there] = [centroid(from, first, end), centroid(to, first, end)];
  let [dot, cross] = [0, 0];
  for (let at = first; at < end; at += 3) {
    const [x, y, u, v] = [from[at] - here[0], from[at + 1] - here[1], to[at] - there[0], to[at + 1] - there[1]];
    dot += x * u + y * v;
    cross += x * v - y * u;
  }
  return { first, end, here, there, turn: Math.atan2(cross, dot) };
}

export class Glide {
  /** What is drawn now. */
  points;
  #layout;
  #from;
  #motions = new Map();
  #share = 0;

  constructor(layout, previous) {
    this.#layout = layout;
    this.#from = layout.points.slice();
    for (const [name, { start, count }] of layout.runs) {
      const old = previous?.#layout.runs.get(name);
      // New keyframes grow out of their robot's newest.
      for (let at = 0; old && at < 3 * count; at++) {
        const oldAt = Math.min(at, 3 * (old.count - 1) + (at % 3));
        this.#from[3 * start + at] = previous.points[3 * old.start + oldAt];
      }
      this.#motions.set(name, motion(this.#from, layout.points, 3 * start, 3 * (start + count)));
    }
    this.points = this.#from.slice();
  }

  /** The angle about z by which a run has yet to turn. */
  turnLeft(name) {
    return (1 - this.#share) * this.#motions.get(name).turn;
  }

  /** Moves `points` this share of the way. */
  moveTo(share) {
    this.#share = share;
    const [from, to, rest] = [this.#from, this.#layout.points, 1 - share];
    for (const { first, end, here, there, turn } of this.#motions.values()) {
      // Both ends are turned to the heading of this moment, and then blended.
      const [cosFrom, sinFrom] = [rest * Math.cos(share * turn), rest * Math.sin(share * turn)];
      const [cosTo, sinTo] = [share * Math.cos(rest * turn), -share * Math.sin(rest * turn)];
      const [middleX, middleY] = [0, 1].map((axis) => rest * here[axis] + share * there[axis]);
      for (let at = first; at < end; at += 3) {
        const [x, y, u, v] = [from[at] - here[0], from[at + 1] - here[1], to[at] - there[0], to[at + 1] - there[1]];
        this.points[at] = middleX + cosFrom * x - sinFrom * y + cosTo * u - sinTo * v;
        this.points[at + 1] = middleY + sinFrom * x + cosFrom * y + sinTo * u + cosTo * v;
        this.points[at + 2] = rest * from[at + 2] + share * to[at + 2];
      }
    }
  }
}
