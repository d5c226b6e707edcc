// The layers under the graph: clouds and grids, kept in step with it as it glides.
import { SavedCloud, ScanCloud } from "./clouds.js";
import { Grid } from "./grid.js";
import * as THREE from "./vendor/libraries.min.js";

// While the map moves with no graphics card, where each point adds to the time of a frame.
const MAX_MOVING_POINTS = 50000;
const LAYER_OF = { upright: "cloud", level: "level" };

export class DenseLayers {
  /** By the names of their switches. */
  layers = { grid: new THREE.Group(), level: new THREE.Group(), cloud: new THREE.Group() };
  #switches;
  #mostMoving;
  /** By what each is made from, so that it lasts as long as that does. */
  #shown = new Map();
  /** Where each frame's origin was, is and will be. */
  #frames = new Map();
  /** The share of the points that is in place, or null once they have moved. */
  #drawn = null;

  constructor(switches, accelerated) {
    this.#switches = switches;
    this.#mostMoving = accelerated ? Infinity : MAX_MOVING_POINTS;
  }

  show({ runs, offsets }, colours, drawings, { scans, clouds, grids }) {
    const before = this.#shown;
    this.#shown = new Map();
    const keep = (key, layer, frame, make) => {
      const object = before.get(key) ?? make();
      before.delete(key);
      this.#shown.set(key, object);
      this.layers[layer].add(object);
      object.userData.frame = frame;
      return object;
    };
    for (const [frame, grid] of grids) {
      if (offsets.has(frame)) keep(grid, "grid", frame, () => new Grid(grid));
    }
    for (const [part, layer] of Object.entries(LAYER_OF)) {
      for (const [frame, { [part]: cloud }] of clouds) {
        if (offsets.has(frame)) keep(cloud, layer, frame, () => new SavedCloud(part, cloud));
      }
      for (const [robot, held] of scans) {
        if (!runs.has(robot)) continue;
        const cloud = keep(`${part} ${robot}`, layer, null, () => new ScanCloud(part, robot));
        cloud.hang(held, drawings.get(robot).scanned, runs.get(robot).start, colours[robot]);
      }
    }
    before.forEach((object) => object.dispose());
    const start = (frame, to) => {
      const from = this.#frames.get(frame)?.now ?? to;
      return { from, now: from.clone(), to };
    };
    this.#frames = new Map([...offsets].map(([frame, to]) => [frame, start(frame, to)]));
    for (const [name, { children }] of Object.entries(this.layers)) {
      this.#switches.querySelector(`.${name}`).hidden = children.every(({ total }) => total === 0);
    }
  }

  moveTo(share) {
    for (const { from, now, to } of this.#frames.values()) now.lerpVectors(from, to, share);
    for (const { position, anchor, userData } of this.#shown.values()) {
      if (userData.frame === null) continue;
      position.copy(this.#frames.get(userData.frame).now);
      if (anchor) position.add(anchor);
    }
    this.#drawn = null;
  }

  draw(glide, resting) {
    const clouds = [...this.layers.level.children, ...this.layers.cloud.children];
    const total = clouds.reduce((sum, cloud) => sum + cloud.total, 0);
    const share = resting ? 1 : Math.min(1, this.#mostMoving / total);
    if (share !== this.#drawn) clouds.forEach((cloud) => cloud.draw(share, glide));
    this.#drawn = share;
  }
}
