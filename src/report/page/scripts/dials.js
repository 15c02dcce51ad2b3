// The controls of a what-if: for each change, a slider and a field to type in.

import { el, fill, swatched } from "./dom.js";
import { number } from "./format.js";
import { className, serverWord } from "./names.js";
import { setting } from "./scenario.js";

/** @import { Modelled } from "./api.d.ts" */
/** @import { Ranking } from "./ranking.js" */
/**
 * @typedef {object} Dial
 * @property {string} key Its name in the address.
 * @property {HTMLElement | string} label
 * @property {string} unit
 * @property {number} least
 * @property {number} most Where the slider ends. More can be typed.
 * @property {number} present Its value while it is untouched.
 * @property {number} [step]
 */

/** A slider reaches at least this many times the present value. */
const REACH = 4;

/** A class that is not set by hand grows with all traffic. @param {Modelled} system @param {Ranking} ranks @param {number} growth @returns {{ main: Dial[], more: Dial[] }} */
export function dialsOf({ model, now }, ranks, growth) {
  /** @param {string} key @param {string} label @param {number} least @returns {Dial} */
  const factor = (key, label, least) => ({ key, label, unit: "times", least, step: 0.05, present: 1, most: REACH });
  /** @param {number} index @returns {Dial} */
  const traffic = (index) => {
    const { name, population, rate } = model.classes[index];
    const label = swatched(ranks.colors[index], className(model.classes[index]));
    if (population != null) return { key: `users:${name}`, label, unit: "users", least: 0, step: 1, present: growth * population, most: REACH * population + 5 };
    const pastItsLimit = Math.min(1.3 * (now.classes[index].saturation_rate?.value ?? Infinity), 30 * rate + 1);
    return { key: `rate:${name}`, label, unit: "req/s", least: 0, present: growth * rate, most: Math.max(REACH * rate, pastItsLimit) || 1 };
  };
  /** @param {"servers" | "replicas"} kind @param {number} index @returns {Dial} */
  const count = (kind, index) => {
    const fit = model.resources[index];
    const step = Number.isInteger(fit[kind]) ? 1 : 0.05;
    const label = `${fit.name} ${kind === "servers" ? serverWord(fit) : kind}`;
    return { key: `${kind}:${fit.name}`, label, unit: "", least: step, step, present: fit[kind], most: Math.max(8, REACH * fit[kind]) };
  };
  const sizes = model.resources.flatMap(({ name, tier }, index) => [...(tier === name ? [count("replicas", index)] : []), ...(tier ? [count("servers", index)] : [])]);
  return {
    main: [factor("traffic", "All traffic", 0), ...ranks.leading.map(traffic), ...sizes],
    more: [
      ...ranks.trailing.map(traffic),
      ...model.resources.map(({ name }) => factor(`speed:${name}`, `${name} speed`, 0.25)),
      ...ranks.order.map((index) => factor(`cost:${model.classes[index].name}`, `Cost of ${ranks.names[index]}`, 0)),
    ],
  };
}

/** An untouched control follows the system. @param {string} key @param {URLSearchParams} changes @param {() => void} onChange */
export function control(key, changes, onChange) {
  const slider = el("input", { type: "range", name: key });
  const field = el("input", { type: "number", "data-key": key, min: 0, step: key.startsWith("replicas:") ? 1 : "any" });
  const [label, unit] = [el("span"), el("span", { class: "unit" })];
  const node = el("div", { class: "slider" }, label, slider, el("span", { class: "value" }, field, unit));
  slider.addEventListener("input", () => {
    changes.set(key, slider.value);
    onChange();
  });
  field.addEventListener("input", () => {
    const usable = field.validity.valid && setting(new URLSearchParams([[key, field.value]]), key) !== undefined;
    field.setAttribute("aria-invalid", String(!usable && (field.value !== "" || field.validity.badInput)));
    if (usable) changes.set(key, field.value);
    else changes.delete(key);
    onChange();
  });
  let shown = "";
  const showValue = () => {
    field.value = shown;
    field.removeAttribute("aria-invalid");
  };
  field.addEventListener("blur", showValue);

  /** @param {Dial} dial @returns {void} */
  const update = (dial) => {
    const chosen = setting(changes, key);
    const value = chosen ?? dial.present;
    // A scale that moved under the hand would make the slider jump.
    if (chosen === undefined || !slider.max || value > Number(slider.max)) {
      const most = Math.max(dial.most, value);
      const step = dial.step ?? 10 ** Math.floor(Math.log10(most / 40));
      Object.assign(slider, { min: String(dial.least), max: String(Math.ceil(most / step) * step), step: String(step) });
    }
    slider.value = String(value);
    shown = String(chosen ?? Number(number(value).replaceAll(",", "")));
    if (document.activeElement !== field) showValue();
    fill(label, dial.label);
    fill(unit, dial.unit);
    slider.setAttribute("aria-label", label.textContent);
    slider.setAttribute("aria-valuetext", `${number(value)} ${dial.unit}`);
    field.setAttribute("aria-label", `${label.textContent} ${dial.unit}`);
    node.classList.toggle("moved", chosen !== undefined);
  };
  return { node, update };
}
