// What each class costs, and how far it can grow.

import { chooser, el, fill, meter, note, panel, ranged, swatched, table } from "./dom.js";
import { number, percent, seconds } from "./format.js";
import { className, resourceName, serverWord, shortened } from "./names.js";
import { total } from "./scenario.js";

/** @import { Modelled } from "./api.d.ts" */
/** @import { Ranking } from "./ranking.js" */
/** @import { Panel } from "./scenario.js" */

/** @param {Modelled} system @param {Ranking} ranks @returns {Panel} */
export function costsPanel(system, ranks) {
  const names = system.model.resources.map(({ name }) => name);
  const resource = chooser("Resource", names, names.indexOf(system.bottleneck ?? ""), () => draw());
  const [major, minor, notes] = [el("div"), el("div"), el("div")];
  const summary = el("summary");
  const folded = el("details", {}, summary, minor);

  const draw = () => {
    const { model: { classes, resources, inseparable }, now } = system;
    const fit = resources[resource.index()];
    const rates = classes.map(({ rate }) => rate);
    const work = rates.map((rate, index) => rate * fit.load_per_request[index]);
    const judged = now.slos.length > 0;
    /** @param {number} index */
    const row = (index) => {
      const { members, delay } = classes[index];
      /** @param {number[]} parts */
      const shareOf = (parts) => {
        const share = parts[index] / total(parts) || 0;
        return el("span", { class: "gauge" }, percent(share), meter([{ share, color: ranks.colors[index] }]));
      };
      const remarks = [members.length > 0 && `${members.length} light classes`, delay >= 0.001 && `also waits ${seconds(delay)} elsewhere`].filter(Boolean);
      const { saturation_rate: limit, usable_rate: usable } = now.classes[index];
      return [
        el("span", {}, swatched(ranks.colors[index], className(classes[index])), remarks.length > 0 && el("small", {}, remarks.join("; "))),
        ranged(fit.demands[index], seconds),
        shareOf(rates),
        shareOf(work),
        number(rates[index]),
        limit?.value === 0 ? "any rate" : ranged(limit, number, limit ? "no limit seen" : "fixed users"),
        ...(judged ? [usable?.value === 0 ? "no rate" : ranged(usable, number)] : []),
      ];
    };
    const cost = serverWord(fit) === "slots" ? `Holds ${resourceName(fit.name)} for` : `${fit.name} a request`;
    const headings = ["Class", cost, "Share of requests", "Share of work", "Now, req/s", "Saturates at", ...(judged ? ["SLOs met up to"] : [])];
    folded.hidden = !ranks.trailing.length;
    fill(major, table(headings, ranks.leading.map(row)));
    fill(minor, table(headings, ranks.trailing.map(row)));
    fill(summary, `${ranks.trailing.length} more classes, with ${percent(total(ranks.trailing.map((index) => work[index])) / total(work) || 0)} of the work`);
    fill(notes,
      ...inseparable.map((group) => note(el("strong", {}, `The data cannot tell apart the costs of ${shortened(group.join(", "), system.model)}. `), "They rise and fall together; a change in their mix, or a short load test of one, would.")),
      note(`Ranges are 95%. A limit is the class's rate with the others unchanged. Other work takes ${percent(Math.max(0, fit.background + fit.unexplained))}. Evidence: ${fit.evidence}.`));
  };
  return {
    node: panel("costs", "What each class costs", resource.node, major, folded, notes),
    update: (latest) => {
      system = latest;
      resource.suggest(names.indexOf(system.bottleneck ?? ""));
      draw();
    },
  };
}
