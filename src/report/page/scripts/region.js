// The rates of two classes that the system can carry, and where its traffic is heading.

import { chooser, el, note, nothing, panel } from "./dom.js";
import { number } from "./format.js";
import { resourceName } from "./names.js";
import { plotter } from "./plot.js";
import { classLoads, total } from "./scenario.js";

/** @import { Modelled } from "./api.d.ts" */
/** @import { Ranking } from "./ranking.js" */
/** @import { Panel, Scenario } from "./scenario.js" */

const SMOOTHING_STEPS = 6;
const RESOURCE_COLORS = ["--bad", "--class-2", "--class-4", "--class-6"];

/** @param {Modelled} system @param {Ranking} ranks @returns {Panel} */
export function regionPanel(system, ranks) {
  const title = "Safe rates";
  const { names } = ranks;
  if (names.length < 2) {
    return { node: panel("region", title, null, nothing("This chart needs two classes. Set class_labels to a label such as the route, to see which kind of request costs most.")), update: () => {} };
  }
  const axes = [chooser("Across", names, ranks.order[1], () => draw()), chooser("Up", names, ranks.order[0], () => draw())];
  const chart = plotter();
  const same = nothing("Choose two different classes.");
  /** @type {Scenario} */
  let scenario;

  const draw = () => {
    const pair = axes.map((axis) => axis.index());
    chart.node.hidden = pair[0] === pair[1];
    same.hidden = !chart.node.hidden;
    if (chart.node.hidden) return;
    const { history, forecast } = system.charts;
    // Each resource allows: across × its weight + up × its weight < room.
    const faces = scenario.resources.map(({ weights, background }) => ({
      weights: pair.map((index) => weights[index]),
      room: 1 - background - total(classLoads(weights, scenario.rates).filter((_, index) => !pair.includes(index))),
    }));
    const known = history.times.map((_, step) => pair.map((index) => history.rates[index][step] ?? NaN)).filter((point) => point.every(Number.isFinite));
    const past = known.map((_, step) => {
      const recent = known.slice(Math.max(0, step - SMOOTHING_STEPS), step + SMOOTHING_STEPS + 1);
      return [0, 1].map((axis) => total(recent.map((point) => point[axis])) / recent.length);
    });
    const ahead = forecast.times.map((_, point) => pair.map((index) => forecast.rates[index][point]));
    const asked = pair.map((index) => scenario.rates[index]);
    const [width, height] = [0, 1].map((axis) => {
      const seen = Math.max(...[...past, ...ahead, asked].map((point) => point[axis])) || 1;
      const limit = Math.min(...faces.map(({ weights, room }) => (room > 0 ? room / weights[axis] : 0)));
      return 1.15 * Math.max(seen, Math.min(limit, 30 * seen));
    });
    /** @param {(typeof faces)[0]} face @param {number} x */
    const ceiling = ({ weights, room }, x) => Math.max(-height, Math.min(2 * height, (room - weights[0] * x) / (weights[1] || 1e-12)));
    const xs = Array.from({ length: 201 }, (_, step) => (width * step) / 200);
    const blank = xs.map(() => null);
    chart.draw({
      description: `The rates of ${names[pair[0]]} and ${names[pair[1]]} at which no resource saturates`,
      xs,
      x: { label: `${names[pair[0]]}, req/s`, write: number, range: [0, width] },
      y: { label: `${names[pair[1]]}, req/s`, write: number, range: [0, height] },
      lines: [
        ...faces.map((face, index) => ({ label: `${resourceName(system.model.resources[index].name)} saturates`, color: RESOURCE_COLORS[index % RESOURCE_COLORS.length], values: xs.map((x) => ceiling(face, x)) })),
        { label: "path so far", color: "--muted", values: blank },
        { label: system.outlook ? "forecast" : undefined, color: "--accent", values: blank, style: "dashed" },
      ],
      marks: (pen) => {
        pen.path([[0, -height], ...xs.map((x) => [x, Math.min(...faces.map((face) => ceiling(face, x)))]), [width, -height]], "--good", { opacity: 0.1 });
        pen.path([...past, ahead[0]], "--muted");
        if (system.outlook) pen.path(ahead, "--accent", { dashed: true, width: 2 });
        pen.dot(ahead[0], "--accent");
        pen.label(ahead[0], "now", "--accent");
        if (!scenario.changed) return;
        pen.dot(asked, "--what-if");
        pen.label(asked, "what if", "--what-if", 0, true);
      },
    });
  };
  return {
    node: panel("region", title, el("span", { class: "choosers" }, ...axes.map((axis) => axis.node)), chart.node, same,
      note("In the green area every resource keeps up, with the other classes unchanged. The lines follow the what-if.")),
    update: (latest, asked) => {
      [system, scenario] = [latest, asked];
      axes.forEach((axis, place) => axis.suggest(ranks.order[1 - place]));
      draw();
    },
  };
}
