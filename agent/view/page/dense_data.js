// The page's copy of the scans, the saved clouds and the grids. It fetches only what it lacks.

function bytes(base64) {
  const text = atob(base64);
  const decoded = new Uint8Array(text.length);
  for (let at = 0; at < text.length; at++) decoded[at] = text.charCodeAt(at);
  return decoded;
}

async function inflated(base64) {
  const stream = new Blob([bytes(base64)]).stream().pipeThrough(new DecompressionStream("deflate"));
  return new Uint8Array(await new Response(stream).arrayBuffer());
}

export class DenseData {
  /** By robot. */
  scans = new Map();
  /** Both by frame. */
  clouds = new Map();
  grids = new Map();
  #get;

  constructor(get) {
    this.#get = (kind, name, query = "") => get(`${kind}/${encodeURIComponent(name)}${query}`);
  }

  /** Says whether anything changed. */
  async refresh({ clouds, grids }, drawings) {
    const gone = [...this.grids.keys()].filter((frame) => !Object.hasOwn(grids, frame));
    gone.forEach((frame) => this.grids.delete(frame));
    const isStale = ([robot, { scanned, version }]) =>
      Object.keys(scanned).length && version !== this.scans.get(robot)?.version;
    const fetches = [
      ...[...drawings].filter(isStale).map(([robot, { version }]) => this.#fetchScans(robot, version)),
      ...clouds.filter((frame) => !this.clouds.has(frame)).map((frame) => this.#fetchCloud(frame)),
      ...Object.entries(grids)
        .filter(([frame, version]) => version !== this.grids.get(frame)?.version)
        .map(([frame, version]) => this.#fetchGrid(frame, version)),
    ];
    await Promise.all(fetches);
    return gone.length + fetches.length > 0;
  }

  async #fetchScans(robot, version) {
    const held = this.scans.get(robot) ?? { edition: 0, list: [] };
    const query = `?edition=${held.edition}&held=${held.list.length}`;
    const { edition, first, unit, scans } = await this.#get("scans", robot, query);
    const steps = (base64) => new Int16Array(bytes(base64).buffer);
    const added = scans.map(([id, width, upright, level]) => ({ id, width, upright: steps(upright), level: steps(level) }));
    this.scans.set(robot, { version, edition, unit, list: held.list.slice(0, first).concat(added) });
  }

  async #fetchCloud(frame) {
    const { upright, level } = await this.#get("cloud", frame);
    const part = ([points, colours]) => ({ points: new Float32Array(bytes(points).buffer), colours: bytes(colours) });
    this.clouds.set(frame, { upright: part(upright), level: part(level) });
  }

  async #fetchGrid(frame, version) {
    const grid = await this.#get("grid", frame);
    if (grid) this.grids.set(frame, { ...grid, cells: await inflated(grid.cells), version });
    else this.grids.delete(frame);
  }
}
