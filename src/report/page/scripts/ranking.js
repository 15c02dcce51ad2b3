// Which classes are shown apart, in what order and colour. The rest are folded away and share a grey.

import { scenarioOf, total } from "./scenario.js";

/** @import { Model, System } from "./api.d.ts" */
/**
 * Each number is a class's index in the model.
 * @typedef {object} Ranking
 * @property {number[]} order
 * @property {number[]} leading
 * @property {number[]} trailing
 * @property {string[]} colors By class.
 * @property {string[]} names By class, in short.
 */

/** At most this many classes are shown apart, and after the first few, only those with this share of the work. */
const [MOST_LEADING, ALWAYS_LEADING, MINOR_SHARE] = [6, 3, 0.02];
/** On an open page, a class passes another only with this many times its work, so that rows do not trade places. */
const OVERTAKING = 1.25;

/** The classes that an alert blames. An SLO's own class only suffers. @param {System} system @returns {(string | null)[]} */
export function culpritsOf({ alerts, outlook, bottleneck }) {
  const driver = (/** @type {string | null} */ resource) => outlook?.resources.find(({ name }) => name === resource)?.driving_class ?? null;
  return alerts.map(({ alert, resource, class: named }) => (alert === "slo_at_risk" ? driver(resource ?? bottleneck) : (named ?? driver(resource))));
}

/** An insertion sort with hysteresis. @param {number[]} earlier @param {number[]} work @param {number} margin @returns {number[]} */
function reordered(earlier, work, margin) {
  /** @type {number[]} */
  const order = [];
  for (const index of earlier) {
    const passed = order.findIndex((other) => work[index] > margin * work[other]);
    order.splice(passed < 0 ? order.length : passed, 0, index);
  }
  return order;
}

/**
 * The culprits first, and then from the most work to the least.
 * @param {Model} model @param {(string | null)[]} culprits @param {Ranking} [shown] The ranking on the page, for the same classes.
 * @returns {Ranking}
 */
export function ranking(model, culprits = [], shown = undefined) {
  const { resources, rates } = scenarioOf(model);
  const work = rates.map((rate, index) => Math.max(0, ...resources.map(({ weights }) => weights[index] * rate)));
  const byWork = reordered(shown?.order ?? [...work.keys()], work, shown ? OVERTAKING : 1);
  const named = byWork.filter((index) => culprits.includes(model.classes[index].name));
  const order = [...new Set([...named, ...byWork])];
  const isMajor = (/** @type {number} */ index) => work[index] * (shown?.leading.includes(index) ? OVERTAKING ** 2 : 1) >= MINOR_SHARE * total(work);
  const major = Math.min(MOST_LEADING, 1 + order.findLastIndex((index, place) => place < Math.max(ALWAYS_LEADING, named.length) || isMajor(index)));
  // Folding away a single class would save nothing.
  const count = major + Number(order.length === major + 1);
  const leading = order.slice(0, count);
  const colors = work.map((_, index) => (leading.includes(index) && shown?.colors[index]) || "--rest");
  for (const index of leading.filter((index) => colors[index] === "--rest")) {
    colors[index] = leading.map((_, place) => `--class-${place}`).find((color) => !colors.includes(color)) ?? "--rest";
  }
  return { order, colors, leading, trailing: order.slice(count), names: model.classes.map(({ short_name: name }) => name) };
}
