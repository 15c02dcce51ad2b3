// What each class costs, and how far it can grow.

import { chooser, el, fill, meter, note, panel, ranged, swatched, table } from "./dom.js";
import { number, percent, seconds } from "./format.js";
import { total } from "./scenario.js";

/** @import { Modelled } from "./api.d.ts" */
/** @import { Panel, Ranking } from "./scenario.js" */

/** @param {Modelled} system @param {Ranking} ranks @returns {Panel} */
export function costsPanel(system, ranks) {
  const names = system.model.resources.map(({ name }) => name);
  const resource = chooser("Resource", names, names.indexOf(system.bottleneck ?? ""), () => draw());
  const body = el("div");

  const draw = () => {
    const { model: { classes, resources, inseparable }, now } = system;
    const fit = resources[resource.index()];
    const rates = classes.map(({ rate }) => rate);
    const work = rates.map((rate, index) => rate * fit.demands[index].value);
    const judged = now.slos.length > 0;
    const rows = ranks.order.map((index) => {
      const { name, members, delay } = classes[index];
      /** @param {number[]} parts */
      const shareOf = (parts) => {
        const share = parts[index] / total(parts) || 0;
        return el("span", { class: "gauge" }, percent(share), meter([{ share, color: ranks.colors[index] }]));
      };
      const remarks = [members.length > 0 && `${members.length} light classes`, delay >= 0.001 && `also waits ${seconds(delay)} elsewhere`].filter(Boolean);
      const { saturation_rate: limit, usable_rate: usable } = now.classes[index];
      return [
        el("span", {}, swatched(ranks.colors[index], name), remarks.length > 0 && el("small", {}, remarks.join("; "))),
        ranged(fit.demands[index], seconds),
        shareOf(rates),
        shareOf(work),
        number(rates[index]),
        ranged(limit, number, limit ? "no limit seen" : "fixed users"),
        ...(judged ? [ranged(usable, number)] : []),
      ];
    });
    fill(body,
      table(["Class", `${fit.name} a request`, "Share of requests", "Share of work", "Now, req/s", "Saturates at", ...(judged ? ["SLOs hold to"] : [])], rows),
      ...inseparable.map((group) => note(el("strong", {}, `The data cannot tell apart the costs of ${group.join(", ")}. `), "They rise and fall together; a change in their mix, or a short load test of one, would.")),
      note(`Ranges are 95%. A limit is the class's rate with the others unchanged. Other work takes ${percent(fit.background)}. Evidence: ${fit.evidence}.`));
  };
  return {
    node: panel("costs", "What each class costs", resource.node, body),
    update: (latest) => {
      system = latest;
      draw();
    },
  };
}
