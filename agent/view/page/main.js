// Polls the server, and hands what changed to the map, the panel and the charts.
import { Charts } from "./charts.js";
import { DenseData } from "./dense_data.js";
import { arrange } from "./layout.js";
import { MapView } from "./map.js";
import { showState } from "./panel.js";

const STATE_PERIOD = 250;
const HISTORY_PERIOD = 1000;
const RETRY_PERIOD = 2000;

const notice = document.getElementById("notice");
const charts = new Charts();
const map = openMap();
const drawings = new Map();
let dense = new DenseData(get);

function openMap() {
  try {
    return new MapView(document.getElementById("map"), document.getElementById("layers"));
  } catch (error) {
    console.warn(error);
    return null;
  }
}

async function get(path) {
  const response = await fetch(path);
  if (!response.ok) throw new Error(`${path}: ${response.status}`);
  return response.json();
}

/** Fetches the drawings that changed, and says whether any did. */
async function refreshDrawings(robots) {
  const stale = robots.filter((robot) => robot.drawing !== (drawings.get(robot.name)?.version ?? 0));
  await Promise.all(
    stale.map(async ({ name, drawing: version }) => {
      if (!version) return drawings.delete(name);
      drawings.set(name, { ...(await get(`drawing/${encodeURIComponent(name)}`)), version });
    }),
  );
  return stale.length > 0;
}

async function refreshMap(state) {
  const changes = [await refreshDrawings(state.robots), await dense.refresh(state, drawings)];
  if (!changes.includes(true)) return;
  // A map with a grid has z up.
  const mayTurn = !state.live && !dense.grids.size;
  map.show(arrange(drawings, dense.grids, mayTurn), state.colours, drawings, dense);
}

function remark(state) {
  if (!map) return "This browser gives no WebGL, so the map cannot be drawn.";
  if (!state.robots.length) return "Waiting for a daemon to answer.";
  return state.robots.some((robot) => robot.keyframes) ? "" : "No keyframes yet.";
}

async function watch() {
  let charted = -Infinity;
  let lost = false;
  for (;;) {
    try {
      const state = await get("state");
      // A server that has come back may be another, whose versions mean something else.
      if (lost) {
        drawings.clear();
        dense = new DenseData(get);
      }
      if (map) await refreshMap(state);
      map?.link(state.robots);
      showState(state);
      notice.textContent = remark(state);
      lost = false;
      if (!state.live) return;
      if (performance.now() - charted > HISTORY_PERIOD) {
        charts.show(await get("history"), state.colours);
        charted = performance.now();
      }
    } catch (error) {
      console.warn(error);
      notice.textContent = "The run has ended, or its server has stopped. This is the last map.";
      lost = true;
    }
    await new Promise((wake) => setTimeout(wake, lost ? RETRY_PERIOD : STATE_PERIOD));
  }
}

watch();
