// The top of a system's view: one plain sentence, the figures behind it, and what is wrong.

import { badge, el, note, panel, ranged, table } from "./dom.js";
import { headroomText, stateBadge, timeLeftText } from "./fleet.js";
import { dateTime, ends, number, objective, percent, seconds, sentenceCase, span, unprefixed } from "./format.js";

/** @import { System } from "./api.d.ts" */
/** @import { Child } from "./dom.js" */

/** @param {string} title @param {string} value @param {string} detail @returns {HTMLElement} */
function tile(title, value, detail) {
  return el("div", { class: "tile" }, el("dt", {}, title), el("dd", {}, el("strong", {}, value), el("small", {}, detail)));
}

/** The daemon serves the runbook; a report has none beside it. @param {string} alert @returns {HTMLElement} */
function runbookLink(alert) {
  const name = el("code", {}, alert);
  return document.getElementById("report") ? name : el("a", { href: `docs/alerts.md#${alert}`, title: "What to do" }, name);
}

/** @param {System} system @returns {Child} */
function tiles(system) {
  const { model, outlook, load, headroom, settings } = system;
  if (!model || !load || !settings) return null;
  const first = outlook?.resources.reduce((a, b) => (b.saturation_probability > a.saturation_probability ? b : a));
  const chance = first ? `${percent(first.saturation_probability)} chance within ${span(settings.horizon)}` : "needs a trusted model";
  const soon = first?.time_to_saturation.value ? `${ends(first.time_to_saturation, span)}; ` : "";
  const error = model.trust.utilization_error;
  const room = headroom?.value == null ? "needs a trusted model and some traffic" : headroom.value > 0 && headroom.value <= 9 ? `${ends(headroom, headroomText)}, with today's mix` : "with today's mix";
  const days = outlook?.resources.map((resource) => resource.days_until_peak_saturates).filter((range) => range != null).sort((a, b) => (a.value ?? 1e9) - (b.value ?? 1e9))[0];
  return el("dl", { class: "tiles" },
    tile(`Load on ${system.bottleneck}`, percent(load.value), ends(load, percent)),
    tile("Room to grow", headroom ? headroomText(headroom.value) : "unknown", room),
    tile("Saturates in", timeLeftText(system), system.time_to_saturation === 0 ? "it is at its limit" : soon + chance),
    days && tile("Daily peak saturates in", days.value == null ? "over a year" : days.value === 0 ? "now" : `${number(Math.ceil(days.value))} days`, "from the trend of up to four weeks"),
    tile("Model", model.trust.trusted ? "trusted" : "not trusted", error == null ? "no prediction scored yet" : `past load predictions were off by ${percent(error)} of capacity`));
}

/** @param {System} system @returns {Child[]} */
function notices({ error, learning, settings, model, alerts, name, summary }) {
  const trust = model?.trust;
  const wait = learning && settings && learning.samples < learning.needed && ` That takes about ${span((learning.needed - learning.samples) * settings.interval)} more, if requests keep coming.`;
  return [
    error && el("p", { class: "notice bad" }, el("strong", {}, error), "\nRun ", el("code", {}, "loadline check"), " to see what each selector matches."),
    learning && el("div", { class: "notice doubt" },
      el("p", {}, el("strong", {}, `${Math.min(learning.samples, learning.needed)} of ${learning.needed} samples. `), "The charts appear with the first estimates.", wait),
      el("progress", { max: learning.needed, value: learning.samples, "aria-label": "Samples so far" })),
    !error && !learning && !model && el("p", { class: "notice doubt" }, "The first assessment comes after a few samples."),
    trust?.trusted === false && el("p", { class: "notice doubt" }, el("strong", {}, "The figures below may be far off. "), "They are shown to help find the cause.", !summary.includes(trust.advice ?? "") && ` ${sentenceCase(trust.reason ?? "")}. ${trust.advice}`),
    trust?.trusted && trust.advice && el("p", { class: "notice doubt" }, trust.advice),
    ...alerts.filter(({ explanation }) => explanation !== summary).map(({ alert, explanation, since }) =>
      el("p", { class: `notice ${alert === "saturated" ? "bad" : "warn"}` }, runbookLink(alert), " ", unprefixed(explanation, name), since != null && el("small", {}, `since ${dateTime(since)}`))),
  ];
}

/** @param {System} system @returns {Child} */
function objectives({ outlook, settings, now }) {
  if (!outlook || !settings?.slos.length) return null;
  const rows = settings.slos.map((slo) => {
    const judged = outlook.slos.find((other) => objective(other) === objective(slo));
    if (!judged) return [objective(slo), badge("doubt", "No requests seen"), "–", "–", "–"];
    const time = judged.time_to_breach;
    const state = judged.too_quiet ? badge("doubt", "Too few requests") : time.value === 0 ? badge("bad", "Missed") : badge("good", "Met");
    return [objective(slo), state, ranged(judged.latency, seconds, "unbounded"), seconds(judged.observed), time.value === 0 ? "now" : ranged(time, span, "not foreseen")];
  });
  const money = now?.money;
  const cheapest = money?.cheapest && ` Replicas and penalties together cost least at ${money.cheapest.replicas}: ${number(money.cheapest.total)} an hour, against ${number(money.present.total)} now.`;
  return panel("objectives", "Latency objectives", null, table(["Objective", "State", "Predicted", "Measured", "Missed in"], rows),
    money && note(`Late requests cost ${number(money.present.penalty)} an hour.`, cheapest));
}

/** @param {System} system @returns {Child[]} */
export function overview(system) {
  const [, first, rest] = /^(.*?\.)(?: (.*))?$/s.exec(unprefixed(system.summary, system.name)) ?? [];
  const leading = system.alerts.find(({ explanation }) => explanation === system.summary);
  return [
    el("p", { class: "kicker" }, el("span", { class: "system" }, system.name), stateBadge(system), leading && runbookLink(leading.alert)),
    el("h1", { id: "summary" }, first ?? system.summary),
    rest && el("p", { class: "lead" }, rest),
    ...notices(system),
    tiles(system),
    objectives(system),
  ];
}
