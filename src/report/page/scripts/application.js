// The application: its limit, its map, and sliders for the traffic at its entries.

import { addressParameters, ask, rewriteAddress } from "./address.js";
import { el, fill, note, panel } from "./dom.js";
import { ends, number } from "./format.js";
import { loadLayout, mapView } from "./map.js";

/** @import { Plan } from "./plan.d.ts" */

/** The classes whose sliders are not folded away, the most that have one, and the most actions shown. */
const [OPEN_SLIDERS, MOST_SLIDERS, MOST_ACTIONS] = [5, 60, 5];
const GROW = "grow:";

/** @param {Plan} plan @param {string | null | undefined} name @returns {string} */
function shortName(plan, name) {
  return plan.systems.find((system) => system.name === name)?.short_name ?? "";
}

/** @param {Plan} plan @returns {string} */
function limitSentence(plan) {
  const { rate, saturation_rate: limit, limited_by: system, unknown } = plan.mix;
  const now = `${number(rate)} req/s come in.`;
  if (limit?.value == null) return `${now} The limit is not known${unknown ? `, as the load of ${shortName(plan, unknown[0])} is not` : ""}.`;
  const range = ends(limit, number);
  return `${now} With these replicas the limit is ${number(limit.value)} req/s${range && ` (${range})`}, set by ${shortName(plan, system)}.`;
}

/** A factor on some traffic, to slide or to type. @param {string} key @param {string} label @param {URLSearchParams} changes @param {() => void} onMove */
function factorSlider(key, label, changes, onMove) {
  const range = el("input", { type: "range", name: key, min: 0, max: 10, step: 0.1, "aria-label": label });
  const field = el("input", { type: "number", min: 0, max: 1000, step: "any", "aria-label": `Factor of ${label}` });
  const rate = el("small");
  const node = el("div", { class: "factor" }, el("span", {}, label, rate), range, el("span", {}, "× ", field));
  for (const input of [range, field]) {
    input.addEventListener("input", () => {
      if (!input.value || !input.validity.valid) return;
      changes.set(key, input.value);
      onMove();
    });
  }
  /** @param {number} [requests] A second. @returns {void} */
  const update = (requests) => {
    range.value = changes.get(key) ?? changes.get("traffic") ?? "1";
    if (field !== document.activeElement) field.value = changes.get(key) ?? changes.get("traffic") ?? "1";
    node.classList.toggle("moved", changes.has(key));
    if (requests !== undefined) fill(rate, `${number(requests)} req/s`);
  };
  return { key, node, update };
}

/** Hidden unless the daemon knows of calls. */
export function applicationPanel() {
  const changes = addressParameters();
  const [limit, outcome, drawing, dials] = [el("p", { id: "limit" }), el("div", { id: "outcome", role: "status" }), el("div"), el("div")];
  const reset = el("button", { type: "button" }, "Reset");
  const node = panel("application", "The application", reset, limit, drawing, el("div", { class: "halves" }, dials, outcome));
  node.hidden = true;
  /** @type {ReturnType<typeof mapView> | undefined} */
  let map;
  /** @type {ReturnType<typeof factorSlider>[]} */
  let sliders = [];
  let [classes, asking, askAgain] = ["", false, false];
  const keyOf = (/** @type {Plan["classes"][0]} */ { name, system }) => `${GROW}${name}@${system}`;
  const changed = () => [...changes.keys()].filter((key) => key === "traffic" || key.startsWith(GROW));

  /** @param {Plan} plan @returns {void} */
  const addSliders = (plan) => {
    const room = (/** @type {Plan["classes"][0]} */ own) => (own.saturation_rate?.value ?? Infinity) / own.base_rate;
    const ranked = plan.classes.toSorted((a, b) => Number(changes.has(keyOf(b))) - Number(changes.has(keyOf(a))) || room(a) - room(b) || b.base_rate - a.base_rate);
    const several = new Set(ranked.map(({ system }) => system)).size > 1;
    const ofClass = (/** @type {Plan["classes"][0]} */ own) => factorSlider(keyOf(own), several ? `${own.name} at ${shortName(plan, own.system)}` : own.name, changes, moved);
    sliders = [factorSlider("traffic", "All traffic", changes, moved), ...ranked.slice(0, MOST_SLIDERS).map(ofClass)];
    const [open, folded] = [sliders.slice(0, 1 + OPEN_SLIDERS), sliders.slice(1 + OPEN_SLIDERS)].map((some) => some.map((each) => each.node));
    fill(dials, ...open, folded.length > 0 && el("details", {}, el("summary", {}, "More classes"), ...folded));
  };

  /** @param {Plan} plan @returns {void} */
  const show = (plan) => {
    const latest = JSON.stringify(plan.classes.map(keyOf).sort());
    if (latest !== classes) addSliders(plan);
    classes = latest;
    const rates = new Map([["traffic", plan.mix.rate], ...plan.classes.map((own) => /** @type {const} */ ([keyOf(own), own.rate]))]);
    for (const each of sliders) each.update(rates.get(each.key));
    map?.update(plan);
    fill(limit, `${changed().length ? "What if: " : ""}${limitSentence(plan)}`);
    const others = plan.actions.slice(1, MOST_ACTIONS).map((action) => el("li", {}, action));
    if (changed().length) fill(outcome, el("p", { class: plan.verdict === "does_not_fit" ? "answer over" : "answer" }, plan.answer), el("ul", {}, ...others));
    else fill(outcome, note("Move a slider to see what the traffic at the entry does to every system. The page's address keeps the what-if."));
  };

  // One question at a time, and then only the latest.
  const refresh = async () => {
    askAgain = asking;
    if (asking) return;
    asking = true;
    const grow = Object.fromEntries(changed().filter((key) => key !== "traffic").map((key) => [key.slice(GROW.length), Number(changes.get(key))]));
    try {
      /** @type {{ plan: Plan | null }} */
      const { plan } = await (changed().length ? ask("api/v1/application/what-if", { traffic: Number(changes.get("traffic") ?? 1), grow }) : ask("api/v1/application"));
      if (plan && !map) fill(drawing, (map = mapView(await loadLayout())).node);
      node.hidden = !plan;
      if (plan) show(plan);
    } catch (error) {
      node.hidden &&= !changed().length;
      fill(outcome, el("p", { class: "notice bad" }, `There is no answer: ${error instanceof Error ? error.message : error}`));
    }
    reset.disabled = !changed().length;
    asking = false;
    if (node.isConnected && location.hash !== `#/?${changes}` && (changed().length || location.hash.includes("?"))) rewriteAddress(changes);
    if (askAgain) setTimeout(refresh, 200);
  };

  /** @returns {void} */
  function moved() {
    for (const each of sliders) each.update();
    refresh();
  }
  reset.addEventListener("click", () => {
    for (const key of changed()) changes.delete(key);
    moved();
  });
  return { node, refresh };
}
