// A frame's occupancy grid, as a picture on the ground.
import * as THREE from "./vendor/libraries.min.js";

// Unknown, free and occupied. Unknown is clear, and has the colour of free so that edges blend well.
const SHADES = new Uint32Array(Uint8Array.of(226, 232, 238, 0, 226, 232, 238, 255, 40, 45, 52, 255).buffer);

export class Grid extends THREE.Mesh {
  constructor({ corner, cell, columns, rows, cells }) {
    const pixels = new Uint32Array(cells.length);
    for (let at = 0; at < cells.length; at++) pixels[at] = SHADES[cells[at]];
    const map = Object.assign(new THREE.DataTexture(new Uint8Array(pixels.buffer), columns, rows), {
      colorSpace: THREE.SRGBColorSpace,
      minFilter: THREE.LinearMipmapLinearFilter,
      generateMipmaps: true,
      needsUpdate: true,
    });
    const [width, height] = [cell * columns, cell * rows];
    super(new THREE.PlaneGeometry(width, height), new THREE.MeshBasicMaterial({ map, transparent: true, depthTest: false }));
    this.renderOrder = 0.1;
    /** In its frame. */
    this.anchor = new THREE.Vector3(width / 2, height / 2, 0).add(new THREE.Vector3(...corner));
  }

  dispose() {
    this.removeFromParent();
    [this.geometry, this.material.map, this.material].forEach((each) => each.dispose());
  }
}
