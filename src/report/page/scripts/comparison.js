// Figures before and after a what-if.

import { badge, el, meter, note, ranged, table } from "./dom.js";
import { amount, number, objective, percent, percentile, seconds } from "./format.js";
import { readCurve } from "./latency.js";
import { resourceName, serverWord, shortened } from "./names.js";
import { classLoads, scenarioOf } from "./scenario.js";

/** @import { Model, Modelled, Prospect, Traffic } from "./api.d.ts" */
/** @import { Child } from "./dom.js" */
/** @import { Ranking } from "./ranking.js" */
/** @import { Scenario } from "./scenario.js" */

/** Each resource's load now and in the scenario, by class. @param {Modelled} system @param {Scenario} scenario @param {Ranking} ranks @returns {Child[]} */
export function loadBars({ model }, scenario, ranks) {
  const cases = [scenarioOf(model), scenario];
  const most = Math.max(1.2, ...cases.flatMap(({ resources }) => resources.map(({ load }) => load)));
  return model.resources.flatMap(({ name }, resource) => cases.map(({ resources, rates }, index) => {
    const { weights, background, load } = resources[resource];
    const loads = classLoads(weights, rates);
    const parts = [{ share: background, color: "--idle" }, ...ranks.order.toReversed().map((index) => ({ share: loads[index], color: ranks.colors[index] }))];
    return el("div", { class: `load-bar ${index ? "asked" : ""}` }, el("span", {}, `${name} ${index ? "what if" : "now"}`), meter(parts, most), el("strong", { class: load >= 1 ? "over" : "" }, percent(load)));
  }));
}

/** @param {Prospect} before @param {Prospect} after @param {Model} model @param {Ranking} ranks @returns {Child[]} */
export function solvedComparison(before, after, model, ranks) {
  const both = [before, after];
  /** @param {Traffic} traffic */
  const tail = (traffic) => ranged(traffic.percentiles["0.95"], seconds, "overloaded");
  const rows = [
    ...before.resources.map(({ name }, index) => [`Load on ${resourceName(name)}`, ...both.map(({ resources }) => ranged(resources[index].load, percent))]),
    ...ranks.leading.map((index) => [`${ranks.names[index]} p95`, ...both.map(({ classes }) => tail(classes[index]))]),
    ...before.slos.map((slo, index) => [shortened(objective(slo), model), ...both.map(({ slos }) => (slos[index]?.met ? badge("good", "Met") : badge("bad", "Missed")))]),
    ...before.resources.map(({ name }, index) => [`Replicas of ${name} needed at this traffic`, ...both.map(({ resources }) => String(resources[index].recommended_replicas ?? "no number helps"))]).filter((_, index) => model.resources[index].tier === model.resources[index].name),
    ...(before.money ? [["Penalties an hour", ...both.map(({ money }) => amount(money?.present.penalty))]] : []),
  ];
  return [table(["", "Now", "What if"], rows)];
}

/** The same extra capacity in the forms that the bottleneck allows. @param {Prospect} prospect @param {Model} model @returns {Child[]} */
export function upgradesTable({ upgrades }, model) {
  const fit = model.resources.find(({ name }) => name === upgrades[0]?.resource);
  if (!fit || fit.kind === "unseen") return [];
  const word = serverWord(fit);
  const rows = upgrades.slice(1).map(({ more, replicas, servers, speed, load, p95, meets_slos: meets }) => [
    more === "replicas" ? `${replicas} replicas` : more === "servers" ? `${number(servers)} ${word} in each` : word === "slots" ? `Held 1/${number(speed)} as long` : `${number(speed)} times as fast`,
    percent(load.value),
    el("span", {}, seconds(p95.value), meets === false && el("small", {}, "misses an SLO")),
  ]);
  return [table([`More ${upgrades[0].resource}, on top of that`, "Load", `${shortened(upgrades[0].class, model)} p95`], rows)];
}

/** A report has no solver behind it, so it reads today's latency curves. @param {Modelled} system @param {Scenario} scenario @param {Ranking} ranks @returns {Child[]} */
export function estimatedComparison({ charts: { latency }, model }, scenario, ranks) {
  if (!latency || scenario.reshaped) return [note("Latency after this change needs the solver: give the change to ", el("code", {}, "loadline analyze"), ".")];
  const resource = model.resources.findIndex(({ name }) => name === latency.resource);
  const rows = ranks.leading.map((index) => {
    const curve = latency.curves[index + 1];
    const times = [scenarioOf(model), scenario].map(({ resources }) =>
      resources.some(({ load }) => load >= 1) ? "overloaded" : seconds(readCurve(latency.loads, curve.latencies.map(({ value }) => value), resources[resource].load)));
    return [`${ranks.names[index]} ${percentile(curve.percentile)}`, ...times];
  });
  return [table(["", "Now", "What if"], rows), note("In a report, latency is read off the curve for today's mix, so it is rough for a very different one.")];
}
