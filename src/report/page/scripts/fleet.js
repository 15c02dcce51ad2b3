// Every system, worst first.

import { systemLink } from "./address.js";
import { badge, el, fill, meter, nothing, table } from "./dom.js";
import { dateTime, percent, span, unprefixed } from "./format.js";

/** @import { Brief, Figure, Range } from "./api.d.ts" */

const MOST_ROWS = 200;
const ROUGH = 1.5;
const STATES = {
  saturated: ["bad", "Saturated"],
  at_risk: ["warn", "At risk"],
  down: ["bad", "No data"],
  untrusted: ["doubt", "Not trusted"],
  learning: ["doubt", "Learning"],
  ok: ["good", "OK"],
};

/** The tone and the words of a system's state. @param {Brief} system @returns {string[]} */
function stateOf({ state, alerts, slo_missed: missed }) {
  if (state === "saturated" || state === "down") return STATES[state];
  if (alerts.some(({ alert }) => alert === "requests_failing")) return ["bad", "Failing"];
  return missed ? ["bad", "SLO missed"] : STATES[state];
}

/** @param {Brief} system @returns {HTMLElement} */
export function stateBadge(system) {
  const [tone, text] = stateOf(system);
  return badge(tone, text);
}

/** @param {Figure} room @returns {string} */
export function headroomText(room) {
  if (room == null) return "–";
  return room <= 0 ? "none" : room > 9 ? "over 10×" : `+${percent(room)}`;
}

/** A room to grow. One whose low end is far below its value is given as a range. @param {Range} room @returns {string} */
export function roomText({ value, low }) {
  const best = value ?? Infinity;
  const texts = [headroomText(low), headroomText(best)];
  return 1 + best > ROUGH * (1 + (low ?? best)) && texts[0] !== texts[1] ? texts.join(" to ") : texts[1];
}

/** @param {Brief} system @returns {string} */
export function timeLeftText({ trusted, state, time_to_saturation: time }) {
  if (state === "saturated") return "now";
  if ((!trusted && time == null) || state === "down") return "unknown";
  return time == null ? "not foreseen" : time === 0 ? "now" : span(time);
}

/** @param {Brief} system @returns {import("./dom.js").Child[]} */
function fleetRow(system) {
  const { load, bottleneck, alerts, state, room, last_seen: last, failing_since: since } = system;
  const why = state === "down" ? `${system.error?.split("\n")[0]}${since ? `, since ${dateTime(since)}` : ""}` : (state !== "ok" || alerts.length > 0) && unprefixed(system.summary, system.name).split(". ").slice(0, state === "untrusted" ? 2 : 1).join(". ");
  const color = stateOf(system)[0] === "doubt" ? "--rest" : `--${stateOf(system)[0]}`;
  const lastLoad = last ? el("span", {}, `${last.bottleneck} ${percent(last.load.value)}`, el("small", {}, `at ${dateTime(last.time)}`)) : "–";
  return [
    el("span", {}, el("a", { href: systemLink(system.name) }, system.name), why && el("small", {}, why)),
    stateBadge(system),
    load && state !== "down" ? el("span", { class: "gauge" }, `${bottleneck} ${percent(load.value)}`, meter([{ share: Math.min(load.value, 1), color }])) : lastLoad,
    el("span", {}, room ? roomText(room.now) : "–", room?.daily_peak && el("small", {}, `${roomText(room.daily_peak)} at the daily peak`)),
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
    const text = (system) => [system.name, stateOf(system)[1], system.bottleneck, ...Object.values(system.labels), ...system.alerts.map(({ alert }) => alert)].join(" ").toLowerCase();
    const matches = systems.filter((system) => words.every((word) => text(system).includes(word)));
    const troubled = systems.filter(({ state, alerts, slo_missed: missed }) => missed || alerts.some(({ alert }) => alert !== "demand_changed") || (state !== "ok" && state !== "learning")).length;
    const count = systems.length === 1 ? "1 system" : `${systems.length} systems`;
    fill(headline, troubled ? `${troubled} of ${count} ${troubled === 1 ? "needs" : "need"} attention` : `${count}, none in trouble`);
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
