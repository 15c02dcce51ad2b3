// Charts: uPlot with the page's colours, and marks drawn over the lines.

import { el } from "./dom.js";

/** @import { Figure } from "./api.d.ts" */
/**
 * @typedef {object} Line
 * @property {string} [label] Without one, it is left out of the legend.
 * @property {string} color A custom property's name.
 * @property {Figure[]} values
 * @property {Figure[]} [shown] What the legend says, where that is not `values`.
 * @property {"area" | "dashed" | "edge" | "dots"} [style] An edge is invisible, and bounds a band.
 */
/** @typedef {{ label?: string, write?: (value: number) => string, range?: [number, number], time?: boolean, log?: boolean }} Axis */
/**
 * @typedef {object} Chart
 * @property {string} description For those who cannot see it.
 * @property {number[]} xs
 * @property {Axis} x
 * @property {Axis} y
 * @property {Line[]} lines
 * @property {{ between: [number, number], color: string }[]} [bands] Between two of the lines, the upper first.
 * @property {number} [resting] The point whose values the legend gives when nothing is hovered. Without it, the legend is only a key.
 * @property {(pen: Pen) => void} [marks]
 */

const CHART_HEIGHT = 280;
const CHART_FONT = "system-ui, sans-serif";

/** @param {string} name A custom property's name. @param {number} opacity @returns {string} */
function paint(name, opacity = 1) {
  const hex = getComputedStyle(document.documentElement).getPropertyValue(name).trim();
  return hex + Math.round(opacity * 255).toString(16).padStart(2, "0");
}

/** Draws in a chart's own units. */
export class Pen {
  /** @param {uPlot} chart */
  constructor(chart) {
    this.chart = chart;
    this.context = chart.ctx;
    this.pixel = uPlot.pxRatio;
  }

  /** @param {number[]} point @returns {[number, number]} */
  place([x, y]) {
    return [this.chart.valToPos(x, "x", true), this.chart.valToPos(y, "y", true)];
  }

  /** @param {number[][]} points @param {string} color @param {{ dashed?: boolean, width?: number, opacity?: number }} how With an opacity it is filled. @returns {void} */
  path(points, color, { dashed = false, width = 1.5, opacity = 0 } = {}) {
    const { context, pixel } = this;
    context.beginPath();
    for (const point of points) context.lineTo(...this.place(point));
    context.setLineDash(dashed ? [5 * pixel, 4 * pixel] : []);
    Object.assign(context, { strokeStyle: paint(color), fillStyle: paint(color, opacity), lineWidth: width * pixel, lineJoin: "round" });
    if (opacity) context.fill();
    else context.stroke();
  }

  /** @param {number[]} xs @param {number[]} ys @param {string} color @param {number} opacity @returns {void} */
  box([left, right], [bottom, top], color, opacity) {
    this.path([[left, bottom], [right, bottom], [right, top], [left, top]], color, { opacity });
  }

  /** @param {number[]} point @param {string} color @param {number} radius @param {number} opacity @returns {void} */
  dot(point, color, radius = 5, opacity = 1) {
    this.context.beginPath();
    this.context.arc(...this.place(point), radius * this.pixel, 0, 2 * Math.PI);
    this.context.fillStyle = paint(color, opacity);
    this.context.fill();
  }

  /** Text above and right of a point, moved as needed to stay inside. @param {number[]} point @param {string} text @param {string} color @param {number} drop Pixels down. @param {boolean} leftward @returns {void} */
  label(point, text, color, drop = 0, leftward = false) {
    const { context, pixel, chart: { bbox } } = this;
    context.font = `600 ${12 * pixel}px ${CHART_FONT}`;
    const [x, y] = this.place(point);
    const width = context.measureText(text).width + 7 * pixel;
    const left = (leftward ? x - width > bbox.left : x + width > bbox.left + bbox.width) ? x - width : x + 7 * pixel;
    const base = Math.max(y - 7 * pixel, bbox.top + 13 * pixel) + drop * pixel;
    context.setLineDash([]);
    Object.assign(context, { textAlign: "left", textBaseline: "alphabetic", lineWidth: 4 * pixel, strokeStyle: paint("--panel", 0.85), fillStyle: paint(color) });
    context.strokeText(text, left, base);
    context.fillText(text, left, base);
  }

  /** @param {"x" | "y"} axis @returns {number[]} */
  extent(axis) {
    return [this.chart.scales[axis].min ?? 0, this.chart.scales[axis].max ?? 1];
  }

  /** A dashed line across the chart at a height. @param {number} y @param {string} text @param {string} color @returns {void} */
  level(y, text, color) {
    this.path(this.extent("x").map((x) => [x, y]), color, { dashed: true });
    this.label([this.extent("x")[0], y], text, color);
  }

  /** A dashed line up the chart. @param {number} x @param {string} text @param {string} color @param {number} drop @returns {void} */
  upright(x, text, color, drop = 0) {
    this.path(this.extent("y").map((y) => [x, y]), color, { dashed: true, width: 1 });
    this.label([x, this.extent("y")[1]], text, color, drop);
  }
}

/** @param {Axis} axis @param {boolean} upright @returns {uPlot.Axis} */
function axisOptions({ label, write, time, log }, upright) {
  const rule = { stroke: paint("--line"), width: 1 };
  const options = { stroke: paint("--muted"), font: `12px ${CHART_FONT}`, labelFont: `12px ${CHART_FONT}`, label, labelSize: 20, grid: rule, ticks: { show: false } };
  if (time) return { ...options, space: 80, size: 30, values: (_, ticks, __, ___, step) => ticks.map((tick) => timeTick(tick, step)) };
  const values = /** @type {uPlot.Axis.DynamicValues} */ ((_, ticks) => ticks.map((tick) => (tick == null ? "" : (write ?? String)(tick))));
  const decades = /** @type {uPlot.Axis.Filter} */ ((_, ticks) => ticks.map((tick) => (Math.abs(Math.log10(tick) - Math.round(Math.log10(tick))) < 1e-9 ? tick : null)));
  return { ...options, values, size: upright ? 58 : 30, space: upright ? 36 : 70, ...(log ? { filter: decades, grid: { ...rule, filter: decades } } : {}) };
}

/** @param {number} time @param {number} step Seconds between ticks. @returns {string} */
function timeTick(time, step) {
  const date = new Date(time * 1000);
  if (step >= 86400 || (step >= 3600 && date.getHours() === 0)) return date.toLocaleDateString("en-GB", { day: "numeric", month: "short" });
  return date.toLocaleTimeString("en-GB", { timeStyle: step < 60 ? "medium" : "short" });
}

/** @param {Line} line @param {Chart} chart @returns {uPlot.Series} */
function seriesOptions({ label, color, values, shown, style }, chart) {
  return {
    label: label ?? "",
    class: label ? (style ?? "solid") : "unlisted",
    stroke: paint(color),
    pxAlign: false,
    width: style === "edge" ? 0 : style === "area" ? 0.5 : 2,
    fill: style === "area" ? paint(color) : undefined,
    dash: style === "dashed" ? [5, 4] : undefined,
    points: { show: false },
    value: (_, __, ___, index) => {
      const value = (shown ?? values)[index ?? chart.resting ?? 0];
      return value == null ? "–" : (chart.y.write ?? String)(value);
    },
  };
}

/** A place for a chart, which follows its own width. `draw` replaces the chart. */
export function plotter() {
  const node = el("div", { class: "chart", role: "img" });
  /** @type {uPlot | undefined} */
  let drawn;
  const size = () => ({ width: Math.max(node.clientWidth, 200), height: CHART_HEIGHT });
  const observer = new ResizeObserver(() => requestAnimationFrame(() => {
    if (!node.isConnected) drawn?.destroy();
    else if (drawn && drawn.width !== size().width) drawn.setSize(size());
  }));
  observer.observe(node);

  /** @param {Chart} chart @returns {void} */
  const draw = (chart) => {
    const { xs, x, y, lines, bands = [], marks, resting } = chart;
    const live = resting !== undefined;
    /** @param {uPlot} target */
    const mark = (target) => {
      const { left, top, width, height } = target.bbox;
      target.ctx.save();
      target.ctx.beginPath();
      target.ctx.rect(left, top, width, height);
      target.ctx.clip();
      marks?.(new Pen(target));
      target.ctx.restore();
    };
    node.setAttribute("aria-label", chart.description);
    // The old chart's height is held, so that the page does not jump while the new one is made.
    node.style.minHeight = `${node.clientHeight}px`;
    drawn?.destroy();
    drawn = new uPlot({
      ...size(),
      pxAlign: false,
      padding: [10, 16, 0, 0],
      cursor: { show: live, y: false, drag: { x: false, y: false }, points: { show: false } },
      legend: { live, markers: { width: 0, fill: (_, index) => paint(lines[index - 1]?.color ?? "--muted") } },
      scales: { x: { time: Boolean(x.time), range: x.range }, y: { range: y.range && (() => y.range ?? [0, 1]), distr: y.log ? 3 : 1 } },
      axes: [axisOptions(x, false), axisOptions(y, true)],
      series: [
        { label: "at", value: (_, __, ___, index) => (x.write ?? String)(xs[index ?? resting ?? 0]) },
        ...lines.map((line) => seriesOptions(line, chart)),
      ],
      bands: bands.map(({ between: [upper, lower], color }) => ({ series: [upper + 1, lower + 1], fill: paint(color, 0.16) })),
      hooks: { draw: [mark], ready: [() => node.style.removeProperty("min-height")] },
    }, [xs, ...lines.map((line) => line.values)], node);
  };
  return { node, draw };
}
