// Load over time, stacked by class, and its forecast.

import { chooser, el, fill, note, panel } from "./dom.js";
import { percent } from "./format.js";
import { plotter } from "./plot.js";
import { markReleases } from "./releases.js";
import { isUnexplained, total } from "./scenario.js";

/** @import { Charts, Figure, Model, Outlook, Release } from "./api.d.ts" */
/** @import { Line } from "./plot.js" */
/** @import { Ranking } from "./ranking.js" */
/** Without a forecast, it is the history before an outage. @typedef {{ model: Model, bottleneck: string | null, outlook: Outlook | null, releases?: Release[], charts: { history: Charts["history"], forecast?: Charts["forecast"] } }} Loaded */

/** @param {Loaded} system @param {Ranking} ranks @returns {{ node: HTMLElement, update: (system: Loaded) => void }} */
export function loadPanel(system, ranks) {
  const names = system.model.resources.map(({ name }) => name);
  const resource = chooser("Resource", names, names.indexOf(system.bottleneck ?? ""), () => draw());
  const chart = plotter();

  const draw = () => {
    const { model, charts: { history, forecast = { times: [], rates: [], loads: [] } } } = system;
    const fit = model.resources[resource.index()];
    const { load_per_request: weights, background } = fit;
    const past = history.times.filter((time) => time < (forecast.times[0] ?? Infinity)).length;
    const ahead = system.outlook ? forecast.times.length : 1;
    const xs = [...history.times.slice(0, past), ...forecast.times.slice(0, ahead)];
    /** @param {number[]} classes @returns {Figure[]} */
    const work = (classes) => xs.map((_, point) => {
      const rates = classes.map((index) => (point < past ? history.rates[index][point] : forecast.rates[index][point - past]));
      return rates.includes(null) ? null : total(rates.map((rate, place) => (rate ?? 0) * weights[classes[place]]));
    });
    const layers = [
      { label: "other work", color: "--idle", shown: work([0]).map((known) => (known == null ? null : background)) },
      ...(ranks.trailing.length ? [{ label: `${ranks.trailing.length} more classes`, color: "--rest", shown: work(ranks.trailing) }] : []),
      ...ranks.leading.toReversed().map((index) => ({ label: ranks.names[index], color: ranks.colors[index], shown: work([index]) })),
    ];
    const band = forecast.loads[resource.index()]?.slice(0, ahead) ?? [];
    const measured = history.utilizations[resource.index()].slice(0, past);
    if (isUnexplained(fit) || Number(fit.unexplained_growth) > 0) {
      const wholes = [...measured, ...band.map(({ value }) => value)];
      const rest = (/** @type {number} */ point) => Math.max(0, (wholes[point] ?? 0) - total(layers.map(({ shown }) => shown[point] ?? 0)));
      layers.push({ label: "unexplained", color: "--unexplained", shown: layers[0].shown.map((known, point) => (known == null ? null : rest(point))) });
    }
    /** @type {Line[]} */
    const stack = layers.map((layer, height) => ({
      ...layer,
      style: "area",
      values: layer.shown.map((own, point) => (own == null ? null : total(layers.slice(0, height + 1).map(({ shown }) => shown[point] ?? 0)))),
    }));
    const peak = Math.max(...stack[stack.length - 1].values.map(Number), ...band.map(({ high }) => Math.min(high, 1.6)));
    chart.draw({
      description: `Load on ${names[resource.index()]} over time, by class${ahead > 1 ? `. Its forecast peaks at ${percent(Math.max(...band.map(({ value }) => value)))}` : ""}`,
      xs,
      x: { time: true, write: (time) => (time === forecast.times[0] ? "now" : new Date(time * 1000).toLocaleTimeString("en-GB")) },
      y: { write: percent, range: [0, Math.max(1.15, peak * 1.05)] },
      resting: Math.min(past, xs.length - 1),
      lines: [
        ...stack.toReversed(),
        { label: measured.some((share) => share != null) ? "measured" : undefined, color: "--text", values: xs.map((_, point) => measured[point] ?? null), shown: [...measured, measured.at(-1) ?? null] },
      ],
      marks: (pen) => {
        if (system.outlook) {
          pen.box([xs[past], xs[xs.length - 1]], pen.extent("y"), "--panel", 0.55);
          const edge = (/** @type {"value" | "low" | "high"} */ end) => band.map((load, point) => [forecast.times[point], load[end]]);
          pen.path([...edge("high"), ...edge("low").reverse()], "--text", { opacity: 0.12 });
          pen.path(edge("value"), "--text", { dashed: true, width: 2 });
          pen.upright(xs[past], "forecast", "--muted");
        }
        markReleases(pen, system.releases ?? []);
        pen.level(1, "100%: saturated", "--bad");
      },
    });
  };
  const legend = el("span");
  const explanation = note("Each class's served requests, at what they cost now. ", legend);
  return {
    node: panel("load", "Load over time", resource.node, chart.node, explanation),
    update: (latest) => {
      system = latest;
      resource.suggest(names.indexOf(system.bottleneck ?? ""));
      fill(legend, system.outlook ? "The dashed line is the forecast, inside its 80% range." : system.charts.forecast ? "There is no forecast while the model is not trusted." : "It ends when the metrics were last read.");
      draw();
    },
  };
}
