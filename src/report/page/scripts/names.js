// Long class names without their shared prefix, and the words for each kind of resource.

import { el } from "./dom.js";

/** @import { ClassFit, Model, ResourceFit } from "./api.d.ts" */

/** A class's short name, which shows the whole one when it is pointed at. @param {ClassFit} fit @returns {HTMLElement} */
export function className({ name, short_name: short }) {
  return el("span", short === name ? {} : { title: name }, short);
}

/** A text with each class's short name in place of its whole one. @param {string} text @param {Model | null | undefined} model @returns {string} */
export function shortened(text, model) {
  const classes = (model?.classes ?? []).toSorted((a, b) => b.name.length - a.name.length);
  return classes.reduce((text, { name, short_name: short }) => (short === name ? text : text.split(name).join(short)), text);
}

/** What a resource's servers are called. @param {ResourceFit | undefined} fit @returns {string} */
export function serverWord(fit) {
  if (fit && fit.kind !== "plain" && fit.kind !== "quota") return "slots";
  return fit?.kind === "quota" || /cpu/i.test(fit?.name ?? "") ? "cores" : "servers";
}

/** A resource's name in a phrase. @param {string | null} name @returns {string} */
export function resourceName(name) {
  return name === "unseen" ? "the unseen limit" : (name ?? "");
}
