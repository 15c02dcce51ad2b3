// Figures before and after a what-if.

import { badge, el, meter, note, ranged, table } from "./dom.js";
import { number, objective, percent, percentile, seconds } from "./format.js";
import { readCurve } from "./latency.js";
import { classLoads, scenarioOf } from "./scenario.js";

/** @import { Modelled, Prospect, Traffic } from "./api.d.ts" */
/** @import { Child } from "./dom.js" */
/** @import { Ranking, Scenario } from "./scenario.js" */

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

/** @param {Prospect} before @param {Prospect} after @param {Ranking} ranks @returns {Child[]} */
export function solvedComparison(before, after, ranks) {
  const both = [before, after];
  /** @param {Traffic} traffic */
  const tail = (traffic) => ranged(traffic.percentiles["0.95"], seconds, "unbounded");
  const rows = [
    ...before.resources.map(({ name }, index) => [`Load on ${name}`, ...both.map(({ resources }) => ranged(resources[index].load, percent))]),
    ...ranks.leading.map((index) => [`${before.classes[index].name} p95`, ...both.map(({ classes }) => tail(classes[index]))]),
    ...before.slos.map((slo, index) => [objective(slo), ...both.map(({ slos }) => (slos[index]?.met ? badge("good", "Met") : badge("bad", "Missed")))]),
    ...before.resources.map(({ name }, index) => [`Replicas of ${name} needed`, ...both.map(({ resources }) => String(resources[index].recommended_replicas ?? "no number helps"))]),
    ...(before.money ? [["Penalties an hour", ...both.map(({ money }) => number(money?.present.penalty))]] : []),
  ];
  return [table(["", "Now", "What if"], rows)];
}

/** The same extra capacity in three forms. @param {Prospect} prospect @returns {Child[]} */
export function upgradesTable({ upgrades }) {
  if (!upgrades.length) return [];
  const rows = upgrades.slice(1).map(({ more, replicas, servers, speed, load, p95, meets_slos: meets }) => [
    more === "replicas" ? `${replicas} replicas` : more === "servers" ? `${number(servers)} cores in each` : `Cores ${number(speed)} times as fast`,
    percent(load.value),
    el("span", {}, seconds(p95.value), meets === false && el("small", {}, "misses an SLO")),
  ]);
  return [table([`More ${upgrades[0].resource}, on top of that`, "Load", `${upgrades[0].class} p95`], rows)];
}

/** A report has no solver behind it, so it reads today's latency curves. @param {Modelled} system @param {Scenario} scenario @param {Ranking} ranks @returns {Child[]} */
export function estimatedComparison({ charts: { latency }, model }, scenario, ranks) {
  if (!latency || scenario.reshaped) return [note("Latency after this change needs the solver: give the change to ", el("code", {}, "loadline analyze"), ".")];
  const resource = model.resources.findIndex(({ name }) => name === latency.resource);
  const rows = ranks.leading.map((index) => {
    const curve = latency.curves[index + 1];
    const times = [scenarioOf(model), scenario].map(({ resources }) =>
      resources.some(({ load }) => load >= 1) ? "unbounded" : seconds(readCurve(latency.loads, curve.latencies.map(({ value }) => value), resources[resource].load)));
    return [`${curve.class} ${percentile(curve.percentile)}`, ...times];
  });
  return [table(["", "Now", "What if"], rows), note("In a report, latency is read off the curve for today's mix, so it is rough for a very different one.")];
}
