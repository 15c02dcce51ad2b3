// A what-if in words, and its answer: the first thing on a shared link or a report.

import { el, note } from "./dom.js";
import { number, objective, percent } from "./format.js";
import { resourceName, serverWord, shortened } from "./names.js";
import { changeKeys, faultOf, highest, whatIfRequest } from "./scenario.js";

/** @import { Model, Modelled, Prospect, WhatIf } from "./api.d.ts" */
/** @import { Child } from "./dom.js" */

/** @param {WhatIf} question @param {Model} model @returns {string[]} */
function clauses(question, model) {
  const classOf = (/** @type {string} */ name) => model.classes.find((fit) => fit.name === name);
  const resourceOf = (/** @type {string} */ name) => model.resources.find((fit) => fit.name === name);
  const short = (/** @type {string} */ name) => classOf(name)?.short_name ?? name;
  const { traffic, rates, populations, remove = [], scale_demands: costs, move_demands: moves = [], servers, speed, replicas } = question;
  const others = Object.keys({ ...rates, ...populations }).length > 0;
  return [
    ...Object.entries(rates).map(([name, rate]) => `${short(name)} were at ${number(rate)}\u00a0req/s (now ${number(classOf(name)?.rate)})`),
    ...Object.entries(populations).map(([name, users]) => `${short(name)} had ${number(users)} users (now ${number(classOf(name)?.population)})`),
    ...(traffic == null || traffic === 1 ? [] : [`all ${others ? "other " : ""}traffic were ${number(traffic)} times as high`]),
    ...remove.map((name) => `${short(name)} were gone`),
    ...costs.map((cost) => `${short(cost.class)} cost ${number(cost.factor)} times as much${cost.resource ? ` ${cost.resource}` : ""}`),
    ...moves.map((move) => `the work of ${short(move.class)} moved from ${move.from} to ${move.to}`),
    ...Object.entries(servers).map(([name, count]) => `${name} had ${number(count)} ${serverWord(resourceOf(name)).slice(0, count === 1 ? -1 : undefined)} (now ${number(resourceOf(name)?.servers)})`),
    ...Object.entries(speed).map(([name, factor]) => `${name} were ${number(factor)} times as fast`),
    ...Object.entries(replicas).map(([name, count]) => `${name} had ${number(count)} ${count === 1 ? "replica" : "replicas"} (now ${number(resourceOf(name)?.replicas)})`),
  ];
}

/** @param {Model} model @param {number[]} loads By resource. @param {Prospect["slos"]} slos @returns {{ words: string, bad: boolean }} */
export function verdictOf(model, loads, slos = []) {
  const [load, name] = [Math.max(...loads), resourceName(model.resources[highest(loads)].name)];
  const missed = load >= 1 ? [] : slos.filter(({ met }) => !met).map((slo) => ` ${shortened(objective(slo), model)} would be missed.`);
  return { words: `${name.replace(/^the /, "The ")} would be ${load >= 1 ? "overloaded, " : ""}at ${percent(load)}.${missed.join("")}`, bad: load >= 1 || missed.length > 0 };
}

/** @param {Modelled} system @param {WhatIf} question @param {{ words: string, bad: boolean }} verdict @returns {Child[]} */
export function questionAndAnswer({ model, trusted }, question, { words, bad }) {
  const asked = new Intl.ListFormat("en-GB").format(clauses(question, model)) || "nothing changed";
  return [
    el("p", { class: "question" }, `What if ${asked}?`),
    el("p", { class: `answer ${bad ? "over" : ""}` }, words),
    !trusted && note("The model is not trusted, so this may be far off."),
  ];
}

/** The same for the changes in the address, with those that could not be made. @param {Modelled} system @param {URLSearchParams} changes @param {{ words: string, bad: boolean } | undefined} verdict @returns {Child[]} */
export function sharedScenario(system, changes, verdict) {
  const faults = changeKeys(changes).map((key) => faultOf(system.model, changes, key)).filter(Boolean);
  return [
    ...(verdict ? questionAndAnswer(system, whatIfRequest(system.model, changes), verdict) : []),
    ...[...new Set(faults)].map((fault) => el("p", { class: "notice warn" }, `${fault}, so that part of the link's what-if is left out.`)),
  ];
}
