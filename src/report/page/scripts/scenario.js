// A what-if, read from the address. Loads are nearly linear in the rates, so they are estimated here at once.

/** @import { Figure, Model, ResourceFit, WhatIf } from "./api.d.ts" */
/**
 * @typedef {object} Scenario
 * @property {number[]} rates By class.
 * @property {{ background: number, weights: number[], load: number }[]} resources A weight is the load of one request a second. The background includes what is unexplained.
 * @property {boolean} changed
 * @property {boolean} reshaped Whether requests cost something else, or servers differ, so that today's latency curve does not hold.
 */

/** What follows each kind of change in the address, as in `rate:/cart`, and whether it may be 0. */
const CHANGE_KINDS = new Map([
  ["rate", { of: "class", zero: true }], ["users", { of: "class", zero: true }], ["cost", { of: "class", zero: true }],
  ["servers", { of: "resource", zero: false }], ["speed", { of: "resource", zero: false }], ["replicas", { of: "resource", zero: false }],
]);

/** Whether more of a resource's load is unexplained than noise would leave. @param {ResourceFit} fit @returns {boolean} */
export function isUnexplained({ unexplained }) {
  return unexplained >= 0.05;
}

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

/** @param {string} key @returns {[string, string]} Its kind, and the name of a class or resource. */
function splitKey(key) {
  const [kind, ...name] = key.split(":");
  return [kind, name.join(":")];
}

/** A change's value, if it has a usable one. @param {URLSearchParams} changes @param {string} key @returns {number | undefined} */
export function setting(changes, key) {
  const value = Number(changes.get(key)?.trim() || NaN);
  const mayBeZero = CHANGE_KINDS.get(splitKey(key)[0])?.zero ?? true;
  return Number.isFinite(value) && (value > 0 || (value === 0 && mayBeZero)) ? value : undefined;
}

/** The keys of the address that ask for a change. @param {URLSearchParams} changes @returns {string[]} */
export function changeKeys(changes) {
  return [...new Set(changes.keys())].filter((key) => key === "traffic" || key.includes(":"));
}

/** Why a change cannot be made to this system, or "". @param {Model} model @param {URLSearchParams} changes @param {string} key @returns {string} */
export function faultOf({ classes, resources }, changes, key) {
  const [kind, name] = splitKey(key);
  const of = CHANGE_KINDS.get(kind)?.of;
  if (!of && key !== "traffic") return `“${kind}” is not a kind of change`;
  const group = of === "class" && classes.find(({ members }) => members.includes(name));
  if (of && !(of === "class" ? classes : resources).some((known) => known.name === name)) {
    return group ? `“${name}” is too light to be a class of its own, and is counted in “${group.name}”` : `This system has no ${of} “${name}”`;
  }
  if (kind === "users" && classes.find((known) => known.name === name)?.population == null) return `“${name}” has no fixed number of users`;
  return setting(changes, key) === undefined ? `“${changes.get(key)}” is not a value for ${key}` : "";
}

/** @param {Model} model @param {URLSearchParams} changes @returns {Scenario} */
export function scenarioOf(model, changes = new URLSearchParams()) {
  const traffic = setting(changes, "traffic") ?? 1;
  const rates = model.classes.map(({ name, rate, population }) => {
    const users = setting(changes, `users:${name}`);
    return users !== undefined && population ? (rate * users) / population : (setting(changes, `rate:${name}`) ?? traffic * rate);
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
    const background = ((fit.background + fit.unexplained) * fit.servers) / power;
    return { background, weights, load: Math.max(0, background + total(classLoads(weights, rates))) };
  };
  const keys = changeKeys(changes).filter((key) => !faultOf(model, changes, key));
  const reshaped = keys.some((key) => /^(cost|servers|speed):/.test(key));
  return { rates, resources: model.resources.map(resource), changed: keys.length > 0, reshaped };
}

/** The scenario with the solver's loads, which also know how pools and costs change with load. @param {Scenario} scenario @param {number[]} loads @returns {Scenario} */
export function withLoads(scenario, loads) {
  const resources = scenario.resources.map(({ background, weights, load }, index) => {
    const factor = load > background ? Math.max(loads[index] - background, 0) / (load - background) : 1;
    return { background, weights: weights.map((weight) => weight * factor), load: loads[index] };
  });
  return { ...scenario, resources };
}

/** The same what-if as the API takes it. @param {Model} model @param {URLSearchParams} changes @returns {WhatIf} */
export function whatIfRequest(model, changes) {
  const traffic = setting(changes, "traffic") ?? 1;
  /** @param {string} kind @param {{ name: string }[]} things @returns {[string, number][]} */
  const entries = (kind, things) => things.flatMap(({ name }) => {
    const value = setting(changes, `${kind}:${name}`);
    return value === undefined ? [] : [[name, value]];
  });
  return {
    traffic,
    rates: Object.fromEntries(entries("rate", model.classes)),
    populations: Object.fromEntries(entries("users", model.classes.filter(({ population }) => population != null))),
    scale_demands: entries("cost", model.classes).map(([name, factor]) => ({ class: name, factor })),
    servers: Object.fromEntries(entries("servers", model.resources)),
    speed: Object.fromEntries(entries("speed", model.resources)),
    replicas: Object.fromEntries(entries("replicas", model.resources)),
  };
}

/** A part of a system's view. @typedef {{ node: HTMLElement, update: (system: import("./api.d.ts").Modelled, scenario: Scenario) => void }} Panel */
