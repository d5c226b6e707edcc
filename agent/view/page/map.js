// The map. All layers index one table of points, which glides to each new estimate.
import { DenseLayers } from "./dense.js";
import { Glide } from "./glide.js";
import { element } from "./panel.js";
import { joined, sampled } from "./sketch.js";
import { Stage } from "./stage.js";
import * as THREE from "./vendor/libraries.min.js";

const GLIDE_MILLISECONDS = 700;
const MAX_OBJECT_LABELS = 40;
const MAX_DOTTED_KEYFRAMES = 2000;

// Drawn in this order. With no colour, a layer takes each robot's; with a size, it is points.
const LAYERS = {
  rejected: { colour: "#e0242b", opacity: 0.55 },
  closures: { opacity: 0.4 },
  shared: { colour: "#7d8590", opacity: 0.7 },
  steps: {},
  keyframes: { size: 3 },
  heard: { size: 6 },
  separators: { colour: "#24292f", size: 2.5 },
  links: { colour: "#00a86b" },
  objects: { colour: "#e3b505", size: 10 },
  heads: { size: 11 },
};

function makeLayer({ colour, opacity = 1, size }, order) {
  const look = { color: colour ?? "#ffffff", vertexColors: !colour, opacity, transparent: true, depthTest: false };
  const layer = size
    ? new THREE.Points(undefined, new THREE.PointsMaterial({ ...look, size, sizeAttenuation: false }))
    : new THREE.LineSegments(undefined, new THREE.LineBasicMaterial(look));
  return Object.assign(layer, { renderOrder: order, frustumCulled: false });
}

function paint({ points, runs }, colours) {
  const painted = new Float32Array(points.length);
  for (const { robot, start, count } of runs.values()) {
    const channels = new THREE.Color(Object.hasOwn(colours, robot) ? colours[robot] : "#888888").toArray();
    for (let row = start; row < start + count; row++) painted.set(channels, 3 * row);
  }
  return new THREE.BufferAttribute(painted, 3);
}

export class MapView {
  #stage;
  #root = new THREE.Group();
  #layers = {};
  #dense;
  #labels = [];
  #layout = null;
  #position;
  #glide;
  #since = null;
  #linked = "";

  constructor(parent, switches) {
    this.#stage = new Stage(parent, (now, resting) => this.#animate(now, resting));
    this.#stage.scene.add(this.#root);
    Object.entries(LAYERS).forEach(([name, look], at) => {
      this.#root.add((this.#layers[name] = makeLayer(look, at + 1)));
      switches.querySelector(`.${name}`)?.style.setProperty("--colour", look.colour);
    });
    this.#dense = new DenseLayers(switches, this.#stage.accelerated);
    this.#root.add(...Object.values(this.#dense.layers));
    switches.addEventListener("change", ({ target }) => {
      (this.#layers[target.name] ?? this.#dense.layers[target.name]).visible = target.checked;
      this.#stage.redraw();
    });
    document.getElementById("fit").addEventListener("click", () => {
      this.#stage.following = true;
      this.#stage.redraw();
    });
  }

  show(layout, colours, drawings, dense) {
    if (!layout.points.length) return;
    this.#glide = new Glide(layout, this.#glide);
    this.#position = new THREE.BufferAttribute(this.#glide.points, 3);
    this.#layout = layout;
    this.#since = performance.now();
    const colour = paint(layout, colours);
    // Dots give a short trajectory some weight, as WebGL's lines are one pixel wide.
    const keyframes = layout.points.length < 3 * MAX_DOTTED_KEYFRAMES ? layout.rows.steps : [];
    const rows = { ...layout.rows, keyframes, links: [] };
    for (const [name, layer] of Object.entries(this.#layers)) {
      layer.geometry.dispose();
      // The index holds the whole layer and then its sketch; each frame draws one of the two.
      const sketch = name === "steps" ? joined(rows.steps) : sampled(rows[name], layer.isPoints ? 1 : 2);
      layer.geometry = new THREE.BufferGeometry().setIndex(rows[name].concat(sketch));
      layer.userData.whole = rows[name].length;
      layer.geometry.setAttribute("position", this.#position).setAttribute("color", colour);
    }
    this.#layers.rejected.material.opacity = Math.min(0.7, Math.max(0.12, 8 / Math.sqrt(rows.rejected.length)));
    this.#linked = "";
    this.#dense.show(layout, colours, drawings, dense);
    this.#relabel(layout, colours);
    this.#root.rotation.x = layout.upright ? 0 : -Math.PI / 2;
    this.#root.updateMatrix();
    const side = this.#stage.layGround(layout.box.clone().applyMatrix4(this.#root.matrix));
    document.getElementById("scale").textContent = `squares of ${side.toLocaleString("en")} m`;
    this.#stage.redraw();
  }

  /** A line between the newest keyframes of each two robots that are linked. */
  link(robots) {
    const head = (name) => {
      const run = this.#layout?.runs.get(name);
      return run && run.start + run.count - 1;
    };
    const pairs = robots.flatMap(({ name, links }) => links.map((other) => [head(name), head(other)]));
    const rows = pairs.filter((pair) => !pair.includes(undefined)).flat();
    if (rows.join() === this.#linked) return;
    this.#linked = rows.join();
    this.#layers.links.geometry.setIndex(rows);
    this.#stage.redraw();
  }

  #relabel({ labels, rows }, colours) {
    this.#labels.forEach((label) => label.removeFromParent());
    const wanted = labels.filter(({ kind }) => kind !== "object" || rows.objects.length <= MAX_OBJECT_LABELS);
    this.#labels = wanted.map(({ kind, text, row }) => {
      const label = new THREE.CSS2DObject(element("div", text, `label ${kind}`));
      if (kind === "robot") label.element.style.color = colours[text];
      label.center.set(0.5, kind === "frame" ? 1 : 1.3);
      label.userData.row = row;
      (kind === "object" ? this.#layers.objects : this.#root).add(label);
      return label;
    });
  }

  #animate(now, resting) {
    if (!this.#layout) return false;
    for (const { geometry, userData } of Object.values(this.#layers)) {
      const { whole } = userData;
      if (whole) geometry.setDrawRange(resting ? 0 : whole, resting ? whole : Infinity);
    }
    const shown = this.#position.array;
    if (this.#since !== null) {
      const done = THREE.MathUtils.clamp((now - this.#since) / GLIDE_MILLISECONDS, 0, 1);
      const share = 1 - (1 - done) ** 3;
      this.#glide.moveTo(share);
      this.#dense.moveTo(share);
      this.#position.needsUpdate = true;
      for (const label of this.#labels) label.position.fromArray(shown, 3 * label.userData.row);
      if (done === 1) this.#since = null;
    }
    this.#dense.draw(this.#glide, resting);
    if (this.#stage.following && !resting) {
      this.#stage.fit(new THREE.Box3().setFromArray(shown).applyMatrix4(this.#root.matrix));
    }
    return this.#since !== null;
  }
}
