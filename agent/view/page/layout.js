// Joins the robots' drawings into one table of points, and lists of rows to draw.
// Frames are unrelated until they merge, so each gets a place of its own, side by side.
import { Box3, Vector3 } from "./vendor/libraries.min.js";

const SPACING = 1.3;
const THIN = 0.3;

/** Each frame's offset and the point that carries its name. */
function placeFrames(drawings, grids) {
  const boxes = new Map();
  for (const { frame, points } of drawings.values()) {
    if (!points.length) continue;
    boxes.set(frame, (boxes.get(frame) ?? new Box3()).union(new Box3().setFromArray(points)));
  }
  for (const [frame, { bounds }] of grids) boxes.get(frame)?.union(new Box3().setFromArray(bounds));
  const cell = new Vector3(2, 2, 0);
  for (const box of boxes.values()) cell.max(box.getSize(new Vector3()));
  const pitch = cell.clone().addScalar((SPACING - 1) * Math.max(cell.x, cell.y));
  const columns = Math.ceil(Math.sqrt(boxes.size));
  const names = [...boxes.keys()].sort((a, b) => a.localeCompare(b, "en", { numeric: true }));
  return new Map(
    names.map((name, at) => {
      const box = boxes.get(name);
      const centre = new Vector3((at % columns) * pitch.x, -Math.floor(at / columns) * pitch.y, 0);
      const offset = names.length > 1 ? centre.clone().sub(box.getCenter(new Vector3())) : centre;
      const title = box.getCenter(new Vector3()).add(offset);
      title.y += (box.max.y - box.min.y) / 2 + 0.06 * pitch.y;
      return [name, { offset, title }];
    }),
  );
}

class Table {
  coordinates = [];
  /** For each run of rows: whose it is, and a name by which it can be followed as it moves. */
  runs = new Map();

  add(name, robot, points, { x, y, z }) {
    const start = this.coordinates.length / 3;
    for (let at = 0; at < points.length; at += 3) {
      this.coordinates.push(points[at] + x, points[at + 1] + y, points[at + 2] + z);
    }
    this.runs.set(name, { robot, start, count: points.length / 3 });
    return start;
  }
}

/** The row of a shared measurement's far end: its owner's own point, or else as last heard. */
function farRow(table, drawings, robot, other, id, offset) {
  const own = drawings.get(other)?.separators[id];
  if (own !== undefined) return table.runs.get(other).start + own;
  const heard = drawings.get(robot).heard[other]?.[id];
  const name = `${robot} heard ${other} ${id}`;
  return heard && (table.runs.get(name)?.start ?? table.add(name, other, heard, offset));
}

/** A camera's frame has y down, where a body's has z up. */
function isUpright(box) {
  const { x, y, z } = box.getSize(new Vector3());
  return y >= THIN * Math.min(x, z);
}

export function arrange(allDrawings, grids, mayTurn) {
  const drawings = new Map([...allDrawings].filter(([, drawing]) => drawing.points.length));
  const frames = placeFrames(drawings, grids);
  const table = new Table();
  const rows = { steps: [], closures: [], rejected: [], shared: [], separators: [], heard: [], objects: [], heads: [] };
  const labels = [];
  for (const [robot, drawing] of drawings) {
    const start = table.add(robot, robot, drawing.points, frames.get(drawing.frame).offset);
    for (const kind of ["steps", "closures", "rejected"]) {
      for (const row of drawing[kind]) rows[kind].push(start + row);
    }
    rows.heads.push(start + drawing.points.length / 3 - 1);
    labels.push({ kind: "robot", text: robot, row: rows.heads.at(-1) });
  }
  for (const [robot, drawing] of drawings) {
    const { offset } = frames.get(drawing.frame);
    for (const [row, other, id, verdict, outgoing] of drawing.shared) {
      const near = table.runs.get(robot).start + row;
      if (verdict !== "rejected") rows.separators.push(near);
      if (verdict === "waiting" || (!outgoing && drawings.has(other))) continue;
      const far = farRow(table, drawings, robot, other, id, offset);
      if (far === undefined) continue;
      rows[verdict === "rejected" ? "rejected" : "shared"].push(near, far);
      if (!drawings.has(other)) rows.heard.push(far);
    }
    drawing.objects.forEach(({ label, position, also_seen_by: others }, at) => {
      if (others.some((other) => other < robot && drawings.get(other)?.frame === drawing.frame)) return;
      rows.objects.push(table.add(`${robot} object ${at}`, robot, position, offset));
      labels.push({ kind: "object", text: label, row: rows.objects.at(-1) });
    });
  }
  for (const [frame, { title }] of frames.size > 1 ? frames : []) {
    const row = table.add(`frame ${frame}`, frame, [0, 0, 0], title);
    labels.push({ kind: "frame", text: `frame ${frame}`, row });
  }
  // These rows are not drawn: they keep the walls in view.
  for (const [frame, { offset }] of frames) {
    if (grids.has(frame)) table.add(`bounds ${frame}`, frame, grids.get(frame).bounds, offset);
  }
  // Single precision would lose centimetres far from the origin, so the middle becomes zero.
  const box = new Box3().setFromArray(table.coordinates);
  const middle = box.getCenter(new Vector3());
  const origin = middle.length() > 1e4 ? middle.clone().divideScalar(1e3).round().multiplyScalar(1e3) : new Vector3();
  const shift = origin.toArray();
  const points = Float32Array.from(table.coordinates, (value, at) => value - shift[at % 3]);
  box.translate(origin.negate());
  const offsets = new Map([...frames].map(([frame, { offset }]) => [frame, offset.clone().add(origin)]));
  return { points, runs: table.runs, rows, labels, box, offsets, upright: !mayTurn || isUpright(box) };
}
