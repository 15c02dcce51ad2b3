// Every resource side by side: CPUs, pools, and a limit that no metric shows.

import { el, meter, note, panel, ranged, table } from "./dom.js";
import { number, percent, span } from "./format.js";
import { serverWord } from "./names.js";

/** @import { ResourceFit, System } from "./api.d.ts" */
/** @import { Child } from "./dom.js" */

const KINDS = {
  plain: "",
  quota: "under a CPU limit",
  request_pool: "a pool, held for the whole request",
  measured_pool: "a pool, held for a part of the request",
  unseen: "inferred from response times, such as a lock",
};

/** @param {ResourceFit} fit @returns {string} */
function sizeText(fit) {
  if (fit.kind === "unseen") return `${[...new Set(fit.servers_range ?? [fit.servers])].map(number).join(" to ")} at a time${fit.replicas > 1 ? " in each replica" : ""}`;
  const each = `${number(fit.servers)} ${serverWord(fit).slice(0, fit.servers === 1 ? -1 : undefined)}`;
  return fit.replicas > 1 ? `${fit.replicas} × ${each}` : each;
}

/** Left out where the tiles already say it all. @param {System} system @returns {Child} */
export function resourcesPanel({ model, now, outlook }) {
  if (!model || !now || (model.resources.length < 2 && serverWord(model.resources[0]) !== "slots")) return null;
  const order = model.resources.map((_, index) => index).sort((a, b) => now.resources[b].load.value - now.resources[a].load.value);
  const rows = order.map((index) => {
    const [fit, { load }, ahead] = [model.resources[index], now.resources[index], outlook?.resources[index]];
    return [
      el("span", {}, fit.name, KINDS[fit.kind] && el("small", {}, KINDS[fit.kind])),
      el("span", { class: "gauge" }, ranged(load, percent), meter([{ share: Math.min(load.value, 1), color: load.value >= 1 ? "--bad" : "--accent" }])),
      el("span", {}, sizeText(fit), Number(fit.waiting) >= 0.5 && el("small", {}, `${number(fit.waiting)} waiting`)),
      !ahead ? "unknown" : ahead.time_to_saturation.value === 0 ? "now" : ranged(ahead.time_to_saturation, span, "not foreseen"),
    ];
  });
  const pooled = model.resources.some((fit) => serverWord(fit) === "slots");
  return panel("resources", "Resources", null, table(["Resource", "Load", "Size", "Saturates in"], rows),
    pooled && note("A pool's load is the share of its slots that requests need. It can fill while the CPU is mostly idle."));
}
