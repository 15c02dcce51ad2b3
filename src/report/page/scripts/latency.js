// Response time against load, as today's mix grows.

import { chooser, el, fill, note, nothing, panel } from "./dom.js";
import { percent, percentile, seconds } from "./format.js";
import { resourceName } from "./names.js";
import { plotter } from "./plot.js";
import { classLoads, total } from "./scenario.js";

/** @import { Figure, Modelled } from "./api.d.ts" */
/** @import { Ranking } from "./ranking.js" */
/** @import { Panel, Scenario } from "./scenario.js" */

/** A curve's value at a load, or null off its end. Its inverse is the straighter line. @param {number[]} loads @param {Figure[]} times @param {number} load @returns {Figure} */
export function readCurve(loads, times, load) {
  const after = loads.findIndex((other) => other >= load);
  if (after <= 0) return after === 0 ? times[0] : null;
  const [left, right] = [times[after - 1], times[after]];
  const part = (load - loads[after - 1]) / (loads[after] - loads[after - 1]);
  return left && right ? 1 / ((1 - part) / left + part / right) : null;
}

/** Each past step's load and measured mean. @param {Modelled} system @param {number} resource @param {number} subject A class, or -1 for all. @returns {number[][]} */
function measuredPoints({ model, charts: { history } }, resource, subject) {
  const { load_per_request: weights, background } = model.resources[resource];
  return history.times.map((_, step) => {
    const rates = history.rates.map((row) => row[step]);
    const timed = rates.map((rate, index) => (history.latencies[index][step] != null && (subject < 0 || subject === index) ? (rate ?? 0) : 0));
    const mean = total(timed.map((rate, index) => rate * (history.latencies[index][step] ?? 0))) / total(timed);
    return [background + total(classLoads(weights, rates)), mean];
  }).filter(([, mean]) => Number.isFinite(mean));
}

/** @param {Modelled} system @param {Ranking} ranks @returns {Panel} */
export function latencyPanel(system, ranks) {
  const judged = system.charts.latency?.curves.findIndex(({ threshold }) => threshold != null) ?? -1;
  const subjects = ["All requests", ...ranks.names];
  const subject = chooser("Class", subjects, judged < 0 ? ranks.order[0] + 1 : judged, () => draw());
  const chart = plotter();
  const words = el("div");
  /** @type {Scenario} */
  let scenario;

  const draw = () => {
    const { latency } = system.charts;
    chart.node.hidden = !latency;
    if (!latency) return fill(words, nothing("There is no traffic with a known cost that could grow. The curve appears once requests arrive."));
    const { loads, knee } = latency;
    const curve = latency.curves[subject.index()];
    const resource = system.model.resources.findIndex(({ name }) => name === latency.resource);
    const [values, lows, highs] = /** @type {const} */ (["value", "low", "high"]).map((end) => curve.latencies.map((range) => range[end]));
    const load = system.now.resources[resource].load.value;
    const today = readCurve(loads, values, load);
    const points = measuredPoints(system, resource, subject.index() - 1);
    const top = Math.max(readCurve(loads, values, 0.88) ?? 0, 1.5 * (curve.threshold ?? 0), 1.3 * (today ?? 0)) || 1;
    chart.draw({
      description: `Response time of ${subjects[subject.index()]} against the load on ${latency.resource}`,
      xs: loads,
      x: { label: `load on ${resourceName(latency.resource)}`, write: percent, range: [0, 1] },
      y: { write: seconds, range: [0, top] },
      lines: [
        { color: "--accent", values: highs.map((high) => high ?? 100 * top), style: "edge" },
        { color: "--accent", values: lows, style: "edge" },
        { label: `${percentile(curve.percentile)}, with its range`, color: "--accent", values },
        { label: "mean", color: "--muted", values: curve.means, style: "dashed" },
        { label: points.length ? "measured means" : undefined, color: "--text", values: loads.map(() => null), style: "dots" },
      ],
      bands: [{ between: [0, 1], color: "--accent" }],
      marks: (pen) => {
        for (const point of points) pen.dot(point, "--text", 2, 0.45);
        if (knee != null) pen.upright(knee, "bend", "--muted");
        if (curve.threshold != null) pen.level(curve.threshold, `SLO ${seconds(curve.threshold)}`, "--bad");
        if (scenario.changed && !scenario.reshaped) pen.upright(Math.min(scenario.resources[resource].load, 1), "what if", "--what-if", 16);
        if (today == null) return;
        pen.dot([load, today], "--accent");
        pen.label([load, today], `now ${seconds(today)}`, "--accent", -6, true);
      },
    });
    return fill(words, note("Past the bend, latency grows faster than traffic.",
      today == null && " Today's load is off the end of the curve.",
      points.length ? " The dots should follow the dashed mean." : " No latency is measured, so nothing checks this curve: a request histogram would.",
      curve.threshold == null && " No SLO is set for it."));
  };
  return {
    node: panel("latency", "Latency as load grows", subject.node, chart.node, words),
    update: (latest, asked) => {
      [system, scenario] = [latest, asked];
      if (judged < 0) subject.suggest(ranks.order[0] + 1);
      draw();
    },
  };
}
