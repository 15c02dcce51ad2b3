// Sliders for a what-if. Loads redraw as they move, and the daemon's solver follows with latencies.

import { addressParameters, ask, rewriteAddress, systemPath } from "./address.js";
import { estimatedComparison, loadBars, solvedComparison, upgradesTable } from "./comparison.js";
import { el, fill, note, panel, swatched } from "./dom.js";
import { number, percent, unprefixed } from "./format.js";
import { className, resourceName, serverWord } from "./names.js";
import { highest, scenarioOf, setting, whatIfRequest, withLoads } from "./scenario.js";

/** @import { Modelled, Prospect } from "./api.d.ts" */
/** @import { Panel, Ranking } from "./scenario.js" */
/** @typedef {{ key: string, label: Node | string, least: number, step?: number, write: (value: number) => string, present: (system: Modelled) => number, most: (system: Modelled) => number }} Dial */

/** Milliseconds. Browsers limit how often the address may change. */
const ADDRESS_DELAY = 200;

/** @param {Modelled} system @param {Ranking} ranks @returns {{ main: Dial[], more: Dial[] }} */
function dialsOf({ model }, ranks) {
  const times = (/** @type {number} */ value) => `×${number(value)}`;
  /** @param {string} key @param {Node | string} label @param {number} least @returns {Dial} */
  const factor = (key, label, least) => ({ key, label, least, step: 0.05, write: times, present: () => 1, most: () => 4 });
  /** @param {number} index @returns {Dial} */
  const traffic = (index) => {
    const { name, population } = model.classes[index];
    const label = swatched(ranks.colors[index], className(model.classes[index]));
    if (population != null) {
      const present = (/** @type {Modelled} */ system) => system.model.classes[index].population ?? 0;
      return { key: `users:${name}`, label, least: 0, step: 1, write: (users) => `${number(users)} users`, present, most: (system) => 5 * present(system) + 5 };
    }
    const present = (/** @type {Modelled} */ system) => system.model.classes[index].rate;
    const most = (/** @type {Modelled} */ system) => Math.max(2 * present(system), Math.min(1.3 * (system.now.classes[index].saturation_rate?.value ?? Infinity), 30 * present(system) + 1));
    return { key: `rate:${name}`, label, least: 0, write: (rate) => `${number(rate)} req/s`, present, most };
  };
  /** @param {"servers" | "replicas"} kind @param {number} index @returns {Dial} */
  const count = (kind, index) => {
    const fit = model.resources[index];
    const step = Number.isInteger(fit[kind]) ? 1 : 0.05;
    const present = (/** @type {Modelled} */ system) => system.model.resources[index][kind];
    const unit = kind === "servers" ? serverWord(fit) : kind;
    return { key: `${kind}:${fit.name}`, label: `${fit.name} ${unit}`, least: step, step, write: number, present, most: (system) => Math.max(8, 3 * present(system)) };
  };
  return {
    main: [factor("traffic", "All traffic", 0), ...ranks.leading.map(traffic), ...model.resources.flatMap(({ name, tier }, index) => [...(tier === name ? [count("replicas", index)] : []), ...(tier ? [count("servers", index)] : [])])],
    more: [
      ...ranks.trailing.map(traffic),
      ...model.resources.map(({ name }) => factor(`speed:${name}`, `${name} speed`, 0.25)),
      ...ranks.order.map((index) => factor(`cost:${model.classes[index].name}`, `Cost of ${ranks.names[index]}`, 0)),
    ],
  };
}

/** An untouched slider follows the system. @param {Dial} dial @param {URLSearchParams} changes @param {() => void} onMove */
function slider(dial, changes, onMove) {
  const input = el("input", { type: "range", name: dial.key, min: dial.least });
  const output = el("span", { class: "value" });
  const node = el("label", { class: "slider" }, el("span", {}, dial.label), input, output);
  input.addEventListener("input", () => {
    changes.set(dial.key, input.value);
    onMove();
  });
  /** @param {Modelled} system @returns {void} */
  const update = (system) => {
    const chosen = setting(changes, dial.key);
    const value = chosen ?? dial.present(system);
    // A scale that moved under the hand would make the slider jump.
    if (chosen === undefined || !input.max) {
      const most = Math.max(dial.most(system), value);
      const step = dial.step ?? 10 ** Math.floor(Math.log10(most / 40));
      Object.assign(input, { max: String(Math.ceil(most / step) * step), step: String(step) });
    }
    input.value = String(value);
    input.setAttribute("aria-valuetext", dial.write(value));
    node.classList.toggle("moved", chosen !== undefined);
    fill(output, dial.write(value));
  };
  return { node, update };
}

/**
 * @param {Modelled} system @param {Ranking} ranks @param {boolean} live Whether a daemon is there to ask.
 * @param {(scenario: import("./scenario.js").Scenario) => void} onChange
 * @returns {Panel & { changes: URLSearchParams }}
 */
export function whatIfPanel(system, ranks, live, onChange) {
  const changes = addressParameters();
  const { main, more } = dialsOf(system, ranks);
  const verdict = el("p", { id: "verdict", role: "status" });
  const [bars, figures] = [el("div"), el("div", { id: "figures" })];
  const reset = el("button", { type: "button" }, "Reset");
  let [asking, askAgain, addressTimer] = [false, false, 0];

  /** @param {number[] | undefined} loads By resource, in a what-if. @returns {void} */
  const judge = (loads) => {
    const load = Math.max(0, ...(loads ?? []));
    const name = loads && unprefixed(resourceName(system.model.resources[highest(loads)].name), system.name);
    const words = !name ? "Move a slider. The page's address keeps the what-if, so you can share it." : `${name} would be ${load >= 1 ? "overloaded, " : ""}at ${percent(load)}.`;
    if (verdict.textContent !== words) fill(verdict, words);
    verdict.className = !loads ? "note" : load >= 1 ? "over" : "";
  };

  // One question at a time, and then only the latest.
  const solve = async () => {
    askAgain = asking;
    if (asking) return;
    asking = true;
    figures.setAttribute("aria-busy", "true");
    try {
      /** @type {{ before: Prospect, after: Prospect }} */
      const { before, after } = await ask(`${systemPath(system.name)}/what-if`, whatIfRequest(system.model, changes));
      if (scenarioOf(system.model, changes).changed) {
        fill(figures, ...solvedComparison(before, after, system.model, ranks), ...upgradesTable(after, system.model));
        if (!askAgain) {
          const loads = after.resources.map(({ load }) => load.value);
          judge(loads);
          fill(bars, ...loadBars(system, withLoads(scenarioOf(system.model, changes), loads), ranks));
        }
      }
    } catch (error) {
      fill(figures, note(`There are no latencies for this what-if: ${error instanceof Error ? error.message : error}.`));
    }
    asking = false;
    figures.removeAttribute("aria-busy");
    if (askAgain) solve();
  };

  const draw = () => {
    const scenario = scenarioOf(system.model, changes);
    for (const each of sliders) each.update(system);
    judge(scenario.changed ? scenario.resources.map(({ load }) => load) : undefined);
    reset.disabled = !scenario.changed;
    fill(bars, ...loadBars(system, scenario, ranks));
    if (!scenario.changed) fill(figures, ...solvedComparison(system.now, system.now, system.model, ranks), ...upgradesTable(system.now, system.model));
    else if (live) solve();
    else fill(figures, ...estimatedComparison(system, scenario, ranks));
    return scenario;
  };

  const moved = () => {
    onChange(draw());
    clearTimeout(addressTimer);
    addressTimer = setTimeout(() => node.isConnected && rewriteAddress(changes), ADDRESS_DELAY);
  };
  reset.addEventListener("click", () => {
    for (const key of [...changes.keys()].filter((key) => key !== "system")) changes.delete(key);
    moved();
  });
  const sliders = [...main, ...more].map((dial) => slider(dial, changes, moved));
  const nodes = sliders.map((each) => each.node);
  const folded = el("details", {}, el("summary", {}, "More changes"), ...nodes.slice(main.length));
  folded.open = more.some(({ key }) => changes.has(key));
  const node = panel("what-if", "What if", reset, el("div", { class: "halves" }, el("div", {}, ...nodes.slice(0, main.length), folded), el("div", {}, verdict, bars, figures)));
  return {
    node,
    changes,
    update: (latest) => {
      system = latest;
      draw();
    },
  };
}
