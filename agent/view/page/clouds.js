// Point clouds: a robot's scans, which hang on its keyframes, and a frame's saved cloud.
import * as THREE from "./vendor/libraries.min.js";

// Level surfaces are faint and lie under the rest, or the ground would hide the walls.
const LOOKS = { level: { size: 1, opacity: 0.2, order: 0.2 }, upright: { size: 1.5, opacity: 0.85, order: 0.3 } };
const UP = new THREE.Vector3(0, 0, 1);
const LINEAR = Float32Array.from({ length: 256 }, (_, shade) => new THREE.Color(shade).b);

class Cloud extends THREE.Points {
  /** How many points it has. */
  total = 0;

  constructor(part, vertexColors) {
    const { size, opacity, order } = LOOKS[part];
    const look = { size, opacity, vertexColors, sizeAttenuation: false, transparent: true, depthTest: false };
    super(undefined, new THREE.PointsMaterial(look));
    Object.assign(this, { renderOrder: order, frustumCulled: false });
    // Or three.js would measure every point, to sort what is already in order.
    this.boundingSphere = { center: new THREE.Vector3() };
  }

  dispose() {
    this.removeFromParent();
    this.geometry.dispose();
    this.material.dispose();
  }
}

export class SavedCloud extends Cloud {
  constructor(part, { points, colours }) {
    super(part, true);
    this.total = points.length / 3;
    this.geometry.setAttribute("position", new THREE.BufferAttribute(points, 3));
    this.geometry.setAttribute("color", new THREE.BufferAttribute(Float32Array.from(colours, (shade) => LINEAR[shade]), 3));
  }

  /** Draws this share of the points. They are shuffled, so the first are an even sample. */
  draw(share) {
    this.geometry.setDrawRange(0, Math.ceil(share * this.total));
  }
}

export class ScanCloud extends Cloud {
  #part;
  #robot;
  #scans = [];
  #unit = 1;

  constructor(part, robot) {
    super(part, false);
    [this.#part, this.#robot] = [part, robot];
  }

  /** `start` is the row of the robot's first keyframe. Scans of keyframes not in `scanned` are left out. */
  hang({ list, unit }, scanned, start, colour) {
    this.material.color.set(colour);
    this.#unit = unit;
    this.#scans = list
      .filter(({ id }) => id in scanned)
      .map(({ id, width, [this.#part]: steps }) => {
        const [row, rotation] = scanned[id];
        return { steps, width, row: start + row, rotation: new THREE.Quaternion(...rotation) };
      });
    this.total = this.#scans.reduce((sum, { steps, width }) => sum + steps.length / width, 0);
    if (this.total > (this.geometry.attributes.position?.count ?? -1)) {
      this.geometry.dispose();
      // With room to grow.
      const position = new THREE.BufferAttribute(new Float32Array(2 * 3 * this.total), 3);
      this.geometry = new THREE.BufferGeometry().setAttribute("position", position);
    }
  }

  /** Places this share of each scan where the glide has its keyframe now. */
  draw(share, glide) {
    const { position } = this.geometry.attributes;
    const [out, unit] = [position.array, this.#unit];
    const back = new THREE.Quaternion().setFromAxisAngle(UP, -glide.turnLeft(this.#robot));
    const [turned, matrix] = [new THREE.Quaternion(), new THREE.Matrix4()];
    let end = 0;
    for (const { steps, width, row, rotation } of this.#scans) {
      const m = matrix.makeRotationFromQuaternion(turned.multiplyQuaternions(back, rotation)).elements;
      const [atX, atY, atZ] = glide.points.subarray(3 * row, 3 * row + 3);
      for (let at = 0; at < share * steps.length; at += width) {
        const x = unit * steps[at];
        const y = unit * steps[at + 1];
        const z = width === 3 ? unit * steps[at + 2] : 0;
        out[end++] = atX + m[0] * x + m[4] * y + m[8] * z;
        out[end++] = atY + m[1] * x + m[5] * y + m[9] * z;
        out[end++] = atZ + m[2] * x + m[6] * y + m[10] * z;
      }
    }
    this.geometry.setDrawRange(0, end / 3);
    position.clearUpdateRanges();
    position.addUpdateRange(0, end);
    position.needsUpdate = true;
  }
}
