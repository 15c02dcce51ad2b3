// A what-if, read from the address. Loads are nearly linear in the rates, so they are estimated here at once.

/** @import { Figure, Model, ResourceFit } from "./api.d.ts" */
/**
 * @typedef {object} Scenario
 * @property {number[]} rates By class.
 * @property {{ background: number, weights: number[], load: number }[]} resources A weight is the load of one request a second.
 * @property {boolean} changed
 * @property {boolean} reshaped Whether requests cost something else, or servers differ, so that today's latency curve does not hold.
 */

/** At most this many classes are shown apart, and after the first few, only those with this share of the work. */
const [MOST_LEADING, ALWAYS_LEADING, MINOR_SHARE] = [6, 3, 0.02];

/** @param {number[]} values @returns {number} */
export function total(values) {
  return values.reduce((sum, value) => sum + value, 0);
}

/** The position of the highest value. @param {number[]} values @returns {number} */
export function highest(values) {
  return values.indexOf(Math.max(...values));
}

/** @param {number[]} weights @param {Figure[]} rates @returns {number[]} */
export function classLoads(weights, rates) {
  return weights.map((weight, index) => weight * (rates[index] ?? 0));
}

/** @param {URLSearchParams} changes @param {string} key @returns {number | undefined} */
export function setting(changes, key) {
  const value = Number(changes.get(key) || NaN);
  return Number.isFinite(value) && value >= 0 ? value : undefined;
}

/** @param {Model} model @param {URLSearchParams} changes @returns {Scenario} */
export function scenarioOf(model, changes = new URLSearchParams()) {
  const traffic = setting(changes, "traffic") ?? 1;
  const rates = model.classes.map(({ name, rate, population }) => {
    const users = setting(changes, `users:${name}`);
    return traffic * (users !== undefined && population ? (rate * users) / population : (setting(changes, `rate:${name}`) ?? rate));
  });
  /** The API names each resource's tier, and a count for one of them is for all. @param {ResourceFit} fit */
  const replicasOf = (fit) => {
    const named = model.resources.find(({ name, tier }) => tier === fit.tier && setting(changes, `replicas:${name}`));
    return named ? (fit.replicas * Number(setting(changes, `replicas:${named.name}`))) / named.replicas : fit.replicas;
  };
  /** @param {ResourceFit} fit */
  const resource = (fit) => {
    const power = (setting(changes, `servers:${fit.name}`) || fit.servers) * (setting(changes, `speed:${fit.name}`) || 1);
    const queues = (/** @type {number} */ replicas) => Math.max(replicas / fit.imbalance, 1);
    const growth = (power / fit.servers) * (queues(replicasOf(fit)) / queues(fit.replicas));
    const weights = fit.load_per_request.map((weight, index) => (weight * (setting(changes, `cost:${model.classes[index].name}`) ?? 1)) / growth);
    const background = (fit.background * fit.servers) / power;
    return { background, weights, load: background + total(classLoads(weights, rates)) };
  };
  const keys = [...changes.keys()];
  const reshaped = keys.some((key) => /^(cost|servers|speed):/.test(key));
  return { rates, resources: model.resources.map(resource), changed: keys.some((key) => key !== "system"), reshaped };
}

/** The scenario with the solver's loads, which also know how pools and costs change with load. @param {Scenario} scenario @param {number[]} loads @returns {Scenario} */
export function withLoads(scenario, loads) {
  const resources = scenario.resources.map(({ background, weights, load }, index) => {
    const factor = load > background ? Math.max(loads[index] - background, 0) / (load - background) : 1;
    return { background, weights: weights.map((weight) => weight * factor), load: loads[index] };
  });
  return { ...scenario, resources };
}

/** The same what-if as the API takes it. @param {Model} model @param {URLSearchParams} changes @returns {object} */
export function whatIfRequest(model, changes) {
  const traffic = setting(changes, "traffic") ?? 1;
  /** @param {string} kind @param {{ name: string }[]} things @param {number} factor @returns {[string, number][]} */
  const entries = (kind, things, factor = 1) => things.flatMap(({ name }) => {
    const value = setting(changes, `${kind}:${name}`);
    return value === undefined ? [] : [[name, value * factor]];
  });
  return {
    traffic,
    rates: Object.fromEntries(entries("rate", model.classes, traffic)),
    populations: Object.fromEntries(entries("users", model.classes, traffic)),
    scale_demands: entries("cost", model.classes).map(([name, factor]) => ({ class: name, factor })),
    ...Object.fromEntries(["servers", "speed", "replicas"].map((kind) => [kind, Object.fromEntries(entries(kind, model.resources))])),
  };
}

/** The classes from the most work to the least, and each one's colour and short name. The lightest share a grey. @param {Model} model */
export function ranking(model) {
  const { resources, rates } = scenarioOf(model);
  const work = rates.map((rate, index) => Math.max(0, ...resources.map(({ weights }) => weights[index] * rate)));
  const order = work.map((_, index) => index).sort((a, b) => work[b] - work[a]);
  const major = order.filter((index, place) => place < ALWAYS_LEADING || work[index] >= MINOR_SHARE * total(work)).length;
  // Folding away a single class would save nothing.
  const count = Math.min(major, MOST_LEADING) + Number(order.length === Math.min(major, MOST_LEADING) + 1);
  const colors = work.map((_, index) => (order.indexOf(index) < count ? `--class-${order.indexOf(index)}` : "--rest"));
  return { order, colors, leading: order.slice(0, count), trailing: order.slice(count), names: model.classes.map(({ short_name: name }) => name) };
}

/** @typedef {ReturnType<typeof ranking>} Ranking */
/** A part of a system's view. @typedef {{ node: HTMLElement, update: (system: import("./api.d.ts").Modelled, scenario: Scenario) => void }} Panel */
