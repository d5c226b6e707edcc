// A layer's rows, thinned for the frames in which the map moves.

const MAX_ITEMS = 2500;

/** Evenly spaced items, each of `width` rows: one for a point, two for a line. */
export function sampled(rows, width) {
  const stride = Math.ceil(rows.length / width / MAX_ITEMS);
  return rows.filter((_, at) => Math.floor(at / width) % stride === 0);
}

/** The same paths in fewer, longer lines. Each step joins a row to the next. */
export function joined(steps) {
  const stride = Math.ceil(steps.length / 2 / MAX_ITEMS);
  const starts = new Uint32Array(steps.length / 2).map((_, at) => Math.min(steps[2 * at], steps[2 * at + 1])).sort();
  const lines = [];
  for (const start of starts) {
    const continues = lines.at(-1) >= start && start - lines.at(-2) < stride;
    if (continues) lines[lines.length - 1] = start + 1;
    else lines.push(start, start + 1);
  }
  return lines;
}
