// Each robot's cost, change and bytes over time.
import { uPlot } from "./vendor/libraries.min.js";

const HEIGHT = 108;
const compact = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 2 });
const inBytes = new Intl.NumberFormat("en", {
  notation: "compact", style: "unit", unit: "byte", unitDisplay: "narrow",
});
const power = (exponent) => (Number.isInteger(exponent) ? `1e${exponent}` : "");

// In the order of a sample's figures. Changes span many powers of ten, and rounds are brief.
const FIGURES = [
  { id: "cost", value: (cost) => cost, tick: compact.format, floor: 0.01 },
  { id: "change", value: (change) => (change > 0 ? Math.log10(change) : null), tick: power, dots: true },
  { id: "bytes", value: (bytes) => bytes, tick: inBytes.format, floor: 1000 },
];

function makePlot({ id, tick, dots, floor }, colours) {
  const parent = document.getElementById(id);
  const axis = { stroke: "#656d76", font: "11px system-ui", ticks: { show: false }, gap: 2 };
  const series = (stroke) => ({ stroke, width: 1.5, points: { show: !!dots, size: 5, fill: stroke } });
  const options = {
    width: parent.clientWidth,
    height: HEIGHT,
    legend: { show: false },
    cursor: { show: false },
    scales: {
      x: { time: false, range: (_, first, last) => [first, Math.max(last, first + 1)] },
      y: { range: (_, low, high) => (dots ? [Math.floor(low) - 0.2, Math.ceil(high) + 0.2] : [0, Math.max(1.1 * high, floor)]) },
    },
    axes: [
      { ...axis, size: 20, values: (_, ticks) => ticks.map((seconds) => `${seconds} s`) },
      { ...axis, size: 50, space: 20, values: (_, ticks) => ticks.map((each) => tick(each)) },
    ],
    series: [{}, ...colours.map(series)],
  };
  return new uPlot(options, [], parent);
}

export class Charts {
  #plots = [];
  #key = "";

  show(history, colours) {
    const robots = Object.keys(colours);
    const key = JSON.stringify([colours, document.getElementById("cost").clientWidth]);
    if (key !== this.#key) {
      this.#plots.forEach((plot) => plot.destroy());
      this.#plots = FIGURES.map((figure) => makePlot(figure, Object.values(colours)));
      this.#key = key;
    }
    const seconds = history.map(([at]) => at);
    FIGURES.forEach(({ value }, column) => {
      const line = (robot) => history.map(([, samples]) => value(samples[robot]?.[column] ?? null));
      this.#plots[column].setData([seconds, ...robots.map(line)]);
    });
  }
}
