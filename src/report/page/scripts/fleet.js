// Every system, worst first.

import { systemLink } from "./address.js";
import { badge, el, fill, meter, nothing, ranged, table } from "./dom.js";
import { percent, span, unprefixed } from "./format.js";

/** @import { Brief, Figure } from "./api.d.ts" */

const MOST_ROWS = 200;
const STATES = {
  saturated: ["bad", "Saturated"],
  at_risk: ["warn", "At risk"],
  down: ["bad", "No data"],
  untrusted: ["doubt", "Not trusted"],
  learning: ["doubt", "Learning"],
  ok: ["good", "OK"],
};

/** @param {Brief} system @returns {HTMLElement} */
export function stateBadge(system) {
  const [tone, text] = STATES[system.state];
  return badge(tone, text);
}

/** @param {Figure} room @returns {string} */
export function headroomText(room) {
  if (room == null) return "–";
  return room <= 0 ? "none" : room > 9 ? "over 10×" : `+${percent(room)}`;
}

/** @param {Brief} system @returns {string} */
export function timeLeftText({ trusted, time_to_saturation: time }) {
  if (!trusted) return "unknown";
  return time == null ? "not foreseen" : time === 0 ? "now" : span(time);
}

/** @param {Brief} system @returns {import("./dom.js").Child[]} */
function fleetRow(system) {
  const { load, bottleneck, alerts, state } = system;
  const why = state === "down" ? system.error?.split("\n")[0] : state !== "ok" && unprefixed(system.summary, system.name).split(". ").slice(0, state === "untrusted" ? 2 : 1).join(". ");
  const color = STATES[state][0] === "doubt" ? "--rest" : `--${STATES[state][0]}`;
  return [
    el("span", {}, el("a", { href: systemLink(system.name) }, system.name), why && el("small", {}, why)),
    stateBadge(system),
    load ? el("span", { class: "gauge" }, `${bottleneck} ${percent(load.value)}`, meter([{ share: Math.min(load.value, 1), color }])) : "–",
    system.headroom?.value != null && system.headroom.value > 0 && system.headroom.value <= 9 ? ranged(system.headroom, headroomText) : headroomText(system.headroom?.value ?? null),
    timeLeftText(system),
    alerts.length ? el("span", { class: "list" }, ...[...new Set(alerts.map(({ alert }) => alert))].map((name) => el("code", {}, name))) : "none",
    system.trusted == null ? "–" : system.trusted ? "yes" : "no",
  ];
}

export function fleetView() {
  const filter = el("input", { type: "search", id: "filter", placeholder: "Filter by name, label, state or alert", "aria-label": "Filter systems" });
  const headline = el("h1");
  const list = el("div", { id: "fleet", class: "panel" });
  /** @type {Brief[]} */
  let systems = [];
  const show = () => {
    const words = filter.value.toLowerCase().split(/\s+/);
    /** @param {Brief} system */
    const text = (system) => [system.name, STATES[system.state][1], system.bottleneck, ...Object.values(system.labels), ...system.alerts.map(({ alert }) => alert)].join(" ").toLowerCase();
    const matches = systems.filter((system) => words.every((word) => text(system).includes(word)));
    const troubled = systems.filter(({ state }) => state !== "ok" && state !== "learning").length;
    const count = systems.length === 1 ? "1 system" : `${systems.length} systems`;
    fill(headline, troubled ? `${troubled} of ${count} ${troubled === 1 ? "needs" : "need"} attention` : `${count}, no alerts`);
    const empty = systems.length ? "No system matches the filter." : "There are no systems yet. A fleet's members appear once its Prometheus has their series; `loadline check` says what each selector matches.";
    fill(list,
      matches.length ? table(["System", "State", "Bottleneck", "Room to grow", "Saturates in", "Alerts", "Trusted"], matches.slice(0, MOST_ROWS).map(fleetRow)) : nothing(empty),
      matches.length > MOST_ROWS && nothing(`These are the worst ${MOST_ROWS} of ${matches.length}. Filter to find the others.`));
  };
  filter.addEventListener("input", show);
  /** @param {Brief[]} latest @returns {void} */
  const update = (latest) => {
    systems = latest;
    show();
  };
  return { node: el("div", {}, el("div", { class: "top" }, headline, filter), list), update };
}
