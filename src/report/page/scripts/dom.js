// Builds elements. Text only ever becomes a text node, so no name can turn into markup.

import { ends } from "./format.js";

/** @import { Figure, Range } from "./api.d.ts" */
/** @typedef {Node | string | null | undefined | false} Child */

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag @param {Record<string, string | number>} attributes @param {Child[]} children
 * @returns {HTMLElementTagNameMap[Tag]}
 */
export function el(tag, attributes = {}, ...children) {
  const node = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, String(value));
  fill(node, ...children);
  return node;
}

/** Replaces what is in a node. @param {Element} node @param {Child[]} children @returns {void} */
export function fill(node, ...children) {
  const focused = [...node.querySelectorAll("[tabindex], a, button")].findIndex((other) => other === document.activeElement);
  node.replaceChildren(...children.flatMap((child) => (child ? [child] : [])));
  const successor = node.querySelectorAll("[tabindex], a, button")[focused];
  if (successor instanceof HTMLElement) successor.focus({ preventScroll: true });
}

/** Puts lasting nodes in order. They keep the focus, and are left alone if they are in order. @param {Element} parent @param {Element[]} nodes @returns {void} */
export function arrange(parent, nodes) {
  if (nodes.length === parent.children.length && nodes.every((node, place) => parent.children[place] === node)) return;
  const focused = document.activeElement;
  parent.replaceChildren(...nodes);
  if (focused instanceof HTMLElement && parent.contains(focused)) focused.focus({ preventScroll: true });
}

/** @param {string} id @param {string} title @param {Child} controls @param {Child[]} children @returns {HTMLElement} */
export function panel(id, title, controls, ...children) {
  const heading = el("div", { class: "heading" }, el("h2", { id: `${id}-title` }, title), controls);
  return el("section", { id, class: "panel", "aria-labelledby": `${id}-title` }, heading, ...children);
}

/** @param {Child[]} children @returns {HTMLElement} */
export function note(...children) {
  return el("p", { class: "note" }, ...children);
}

/** One figure in a list of `tiles`. @param {string} title @param {string} value @param {string} detail @param {string} tone @returns {HTMLElement} */
export function tile(title, value, detail, tone = "") {
  return el("div", { class: `tile ${tone}` }, el("dt", {}, title), el("dd", {}, el("strong", {}, value), el("small", {}, detail)));
}

/** Why a panel has nothing to draw. @param {string} reason @returns {HTMLElement} */
export function nothing(reason) {
  return el("p", { class: "nothing" }, reason);
}

/**
 * A table whose first column names its rows. On a phone, each row of a wide one becomes a card.
 * @param {string[]} headings @param {Child[][]} rows @returns {HTMLElement}
 */
export function table(headings, rows) {
  const head = el("tr", {}, ...headings.map((heading) => el("th", { scope: "col" }, heading)));
  const body = rows.map(([name, ...cells]) =>
    el("tr", {}, el("th", { scope: "row" }, name),
      ...cells.map((cell, index) => el("td", { "data-label": headings[index + 1] }, cell))));
  return el("table", { class: headings.length > 4 ? "wide" : "" }, el("thead", {}, head), el("tbody", {}, ...body));
}

/** A value with its range under it. @param {Range | null | undefined} range @param {(value: Figure) => string} write @param {string} absent @returns {HTMLElement} */
export function ranged(range, write, absent = "–") {
  const known = range?.value != null;
  return el("span", { class: "ranged" }, known ? write(range.value) : absent, known && ends(range, write) && el("small", {}, ends(range, write)));
}

/** A drop-down list, hidden when there is no choice. It takes each `suggest` until the user has chosen. @param {string} label @param {string[]} options @param {number} chosen @param {() => void} onChange */
export function chooser(label, options, chosen, onChange) {
  const select = el("select", {}, ...options.map((option) => el("option", {}, option)));
  select.selectedIndex = Math.max(chosen, 0);
  let touched = false;
  select.addEventListener("change", () => {
    touched = true;
    onChange();
  });
  const node = el("label", { class: "chooser" }, label, select);
  node.hidden = options.length < 2;
  const suggest = (/** @type {number} */ index) => {
    if (!touched && index >= 0 && document.activeElement !== select) select.selectedIndex = index;
  };
  return { node, index: () => select.selectedIndex, suggest };
}

/** @param {string} color A custom property's name. @param {Child} name @returns {HTMLElement} */
export function swatched(color, name) {
  const swatch = el("i", { class: "swatch" });
  swatch.style.background = `var(${color})`;
  return el("span", { class: "named" }, swatch, name);
}

/** Shares laid end to end, in a bar whose whole width is `most`. @param {{ share: number, color: string }[]} parts @param {number} most @returns {HTMLElement} */
export function meter(parts, most = 1) {
  const pieces = parts.map(({ share, color }) => {
    const piece = el("i");
    piece.style.width = `${(100 * Math.max(share, 0)) / most}%`;
    piece.style.background = `var(${color})`;
    return piece;
  });
  const limit = most > 1 && el("b");
  if (limit) limit.style.left = `${100 / most}%`;
  return el("span", { class: "meter", "aria-hidden": "true" }, ...pieces, limit);
}

/** @param {string} tone @param {string} text @returns {HTMLElement} */
export function badge(tone, text) {
  return el("span", { class: `badge ${tone}` }, text);
}
