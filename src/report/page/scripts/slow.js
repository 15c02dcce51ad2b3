// How many requests take longer than a given time. It is the model that gives every percentile on the page.

import { chooser, el, fill, note, nothing, panel } from "./dom.js";
import { percent, seconds } from "./format.js";
import { resourceName } from "./names.js";
import { plotter } from "./plot.js";

/** @import { Modelled } from "./api.d.ts" */
/** @import { Panel } from "./scenario.js" */

export const RAREST_SHOWN = 0.001;

/** @param {Modelled} system @returns {Panel} */
export function slowPanel(system) {
  const subjects = ["All requests", ...system.model.classes.map(({ short_name: name }) => name)];
  const subject = chooser("Class", subjects, 0, () => draw());
  const chart = plotter();
  const words = el("div");

  const draw = () => {
    const { charts, now, bottleneck } = system;
    const tail = charts.tails[subject.index()];
    chart.node.hidden = !tail?.times.length;
    if (chart.node.hidden) return fill(words, nothing(now.stable ? "It has no requests with a known cost." : `Requests get ever slower while ${resourceName(bottleneck)} is overloaded.`));
    const p95 = [now.mix, ...now.classes][subject.index()].percentiles["0.95"]?.value;
    chart.draw({
      description: `The share of ${subjects[subject.index()]} that takes longer than a given time`,
      xs: tail.times,
      x: { label: "response time", write: seconds },
      y: { label: "take longer", write: percent, range: [RAREST_SHOWN, 1], log: true },
      lines: [{ color: "--accent", values: tail.exceeds.map((share) => Math.max(share, RAREST_SHOWN / 10)) }],
      marks: (pen) => {
        if (p95 == null) return;
        pen.dot([p95, 0.05], "--accent");
        pen.label([p95, 0.05], `p95 ${seconds(p95)}`, "--accent");
      },
    });
    return fill(words, note("Predicted at today's load, for the whole response time."));
  };
  return {
    node: panel("slow", "How many requests are slow", subject.node, chart.node, words),
    update: (latest) => {
      system = latest;
      draw();
    },
  };
}
