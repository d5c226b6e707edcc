// The canvas, the camera and the ground. It draws only when something has changed.
import * as THREE from "./vendor/libraries.min.js";

const FIELD_OF_VIEW = 20;
const FLAT = 0.25;
const REST_MILLISECONDS = 400;

/** With no graphics card, smoothing the lines takes most of a frame. */
function hasGraphicsCard() {
  const context = document.createElement("canvas").getContext("webgl2");
  const info = context?.getExtension("WEBGL_debug_renderer_info");
  const name = info ? context.getParameter(info.UNMASKED_RENDERER_WEBGL) : "";
  context?.getExtension("WEBGL_lose_context")?.loseContext();
  return !/swiftshader|llvmpipe|software/i.test(name);
}

export class Stage {
  scene = new THREE.Scene();
  camera = new THREE.PerspectiveCamera(FIELD_OF_VIEW);
  /** Whether the camera keeps the whole map in view; the user's first drag ends that. */
  following = true;
  accelerated = hasGraphicsCard();
  #renderer = new THREE.WebGLRenderer({ antialias: this.accelerated });
  #labels = new THREE.CSS2DRenderer();
  #ground = new THREE.GridHelper(1, 1);
  #controls;
  #animate;
  #pending = false;
  #restTimer;

  /**
   * `animate(now, resting)` is called before each frame, and returns whether it needs another.
   * One frame is `resting`: the last, drawn once nothing has moved for a moment.
   */
  constructor(parent, animate) {
    this.#animate = animate;
    this.#renderer.setPixelRatio(window.devicePixelRatio);
    this.#renderer.setClearColor("#ffffff");
    this.#labels.domElement.className = "labels";
    parent.append(this.#renderer.domElement, this.#labels.domElement);
    this.camera.up.set(0, 0, 1);
    this.#controls = new THREE.OrbitControls(this.camera, this.#renderer.domElement);
    this.#controls.zoomToCursor = true;
    this.#controls.addEventListener("start", () => (this.following = false));
    this.#controls.addEventListener("change", () => this.redraw());
    const resize = () => this.#resize(parent.clientWidth, parent.clientHeight);
    new ResizeObserver(resize).observe(parent);
    resize();
  }

  redraw() {
    if (this.#pending) return;
    this.#pending = true;
    clearTimeout(this.#restTimer);
    requestAnimationFrame((now) => {
      const again = this.#draw(now, false);
      this.#pending = false;
      if (again) this.redraw();
      else this.#restTimer = setTimeout(() => this.#draw(performance.now(), true), REST_MILLISECONDS);
    });
  }

  #draw(now, resting) {
    const again = this.#animate(now, resting);
    const distance = this.#controls.getDistance() || 1;
    Object.assign(this.camera, { near: distance / 100, far: distance * 1e4 });
    this.camera.updateProjectionMatrix();
    this.#renderer.render(this.scene, this.camera);
    this.#labels.render(this.scene, this.camera);
    return again;
  }

  /** Looks at a box from nearly above if it is flat, and from a corner if not. */
  fit(box) {
    const size = box.getSize(new THREE.Vector3()).max(new THREE.Vector3(2, 2, 0));
    const solid = THREE.MathUtils.smoothstep(size.z / Math.max(size.x, size.y), FLAT, 2 * FLAT);
    const back = new THREE.Vector3(0, -0.25, 1).lerp(new THREE.Vector3(0.5, -1, 0.55), solid).normalize();
    const right = this.camera.up.clone().cross(back).normalize();
    const up = back.clone().cross(right);
    const reach = (axis) => (Math.abs(axis.x) * size.x + Math.abs(axis.y) * size.y + Math.abs(axis.z) * size.z) / 2;
    const slope = Math.tan(THREE.MathUtils.degToRad(FIELD_OF_VIEW / 2)) / 1.15;
    const distance = Math.max(reach(up), reach(right) / this.camera.aspect) / slope + reach(back) / 2;
    box.getCenter(this.#controls.target);
    this.camera.position.copy(this.#controls.target).addScaledVector(back, distance);
    this.#controls.update();
  }

  /** Lays a grid under a box, and returns the side of a square in metres. */
  layGround(box) {
    const width = Math.max(2, box.max.x - box.min.x, box.max.y - box.min.y);
    const side = 10 ** Math.floor(Math.log10(width / 3));
    const squares = 2 * Math.ceil(width / side);
    const centre = box.getCenter(new THREE.Vector3()).divideScalar(side).round().multiplyScalar(side);
    this.#ground.removeFromParent().dispose();
    this.#ground = new THREE.GridHelper(side * squares, squares, "#edf0f3", "#edf0f3");
    this.#ground.rotateX(Math.PI / 2).position.set(centre.x, centre.y, box.min.z);
    this.#ground.material.depthWrite = false;
    this.scene.add(this.#ground);
    return side;
  }

  #resize(width, height) {
    this.#renderer.setSize(width, height);
    this.#labels.setSize(width, height);
    this.camera.aspect = width / (height || 1);
    this.redraw();
  }
}
