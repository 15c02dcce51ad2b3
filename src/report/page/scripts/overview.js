// The top of a system's view: one plain sentence, what to do, the figures behind it, and what is wrong.

import { conditionTiles, failuresPanel } from "./condition.js";
import { badge, el, note, panel, ranged, table, tile } from "./dom.js";
import { headroomText, roomText, stateBadge, timeLeftText } from "./fleet.js";
import { amount, dateTime, ends, number, objective, percent, seconds, sentenceCase, span, unprefixed } from "./format.js";
import { resourceName, shortened } from "./names.js";
import { resourcesPanel } from "./resources.js";
import { isUnexplained } from "./scenario.js";

/** @import { System } from "./api.d.ts" */
/** @import { Child } from "./dom.js" */

/** The daemon serves the runbook; a report has none beside it. @param {string} alert @returns {HTMLElement} */
function runbookLink(alert) {
  const name = el("code", {}, alert);
  return document.getElementById("report") ? name : el("a", { href: `docs/alerts.md#${alert}`, title: "What to do" }, name);
}

/** Whether the summary says all that an alert does. @param {System} system @param {import("./api.d.ts").Alert} alert @returns {boolean} */
function isSummarized({ summary, name }, { explanation }) {
  return summary.includes(explanation.startsWith(`${name}: `) ? explanation.slice(name.length + 2) : explanation);
}

/** Whether the figures at hand are from before the source failed. @param {System} system @returns {boolean} */
export function isCutOff({ state, error, model }) {
  return state === "down" || (error != null && !model);
}

/** @param {System} system @returns {Child} */
function lastTiles({ last_seen: last, failing_since: since }) {
  return last && el("dl", { class: "tiles" },
    tile(`Last load on ${resourceName(last.bottleneck)}`, percent(last.load.value), `at ${dateTime(last.time)}`),
    since != null && tile("Unreadable for", span(Math.max(0, Date.now() / 1000 - since)), `since ${dateTime(since)}`));
}

/** @param {System} system @returns {Child[]} */
function roomTiles({ room, trusted, slo_missed: missed }) {
  if (!room) return [tile("Room to grow", "unknown", trusted ? "needs traffic that is being served" : "needs a trusted model")];
  /** @param {string} title @param {import("./api.d.ts").Range} range @param {string} basis */
  const of = (title, range, basis) => tile(title, roomText(range), [Number(range.value) > 0 && !roomText(range).includes(" to ") && ends(range, headroomText), basis].filter(Boolean).join("; "));
  const limit = missed ? "an SLO is missed" : room.now.value === 0 ? "it is at its limit" : `until ${room.limited_by_slo ? "an SLO is missed" : "it saturates"}, with today's mix`;
  return [of("Room to grow", room.now, limit), room.daily_peak && of("Room at the daily peak", room.daily_peak, "from the last week's highest")];
}

/** @param {System} system @returns {Child} */
function tiles(system) {
  const { model, outlook, load, settings, desired_replicas: desired } = system;
  const measured = conditionTiles(system);
  if (!model || !load || !settings) return measured.some(Boolean) && el("dl", { class: "tiles" }, ...measured);
  const fit = model.resources.find(({ name }) => name === system.bottleneck);
  const unexplained = fit && isUnexplained(fit) && `${percent(fit.background + fit.unexplained)} is not explained by served requests`;
  const first = outlook?.resources.toSorted((a, b) => (a.time_to_saturation.value ?? 1e12) - (b.time_to_saturation.value ?? 1e12) || b.saturation_probability - a.saturation_probability)[0];
  const chance = first ? `${percent(first.saturation_probability)} chance within ${span(settings.horizon)}` : "needs a trusted model";
  const soon = first?.time_to_saturation.value ? ends(first.time_to_saturation, span) : "";
  const error = model.trust.utilization_error;
  const days = outlook?.resources.map((resource) => resource.days_until_peak_saturates).filter((range) => range != null).sort((a, b) => (a.value ?? 1e9) - (b.value ?? 1e9))[0];
  return el("dl", { class: "tiles" },
    tile(`Load on ${resourceName(system.bottleneck)}`, percent(load.value), [ends(load, percent), unexplained].filter(Boolean).join("; ")),
    ...measured,
    ...roomTiles(system),
    tile("Saturates in", timeLeftText(system), timeLeftText(system) === "now" ? "it is at its limit" : [soon, chance].filter(Boolean).join("; ")),
    days && tile("Daily peak saturates", days.value == null ? "not within a year" : days.value === 0 ? "already" : `in ${number(Math.ceil(days.value))} days`, "from the trend of up to four weeks"),
    desired != null && tile("Desired replicas", String(desired), "what an autoscaler is told"),
    tile("Model", model.trust.trusted ? "trusted" : "not trusted", error == null ? "no prediction scored yet" : `past load predictions were off by ${percent(error)} of capacity`));
}

/** @param {System} system @returns {Child[]} */
function notices(system) {
  const { error, settings, model, alerts, name, summary, state } = system;
  const learning = isCutOff(system) ? null : system.learning;
  const [trust, unproven] = [model?.trust, system.now?.unproven];
  const wait = learning && settings && learning.samples < learning.needed && ` That takes about ${span((learning.needed - learning.samples) * settings.interval)} more, if requests keep coming.`;
  return [
    error && state === "down" && el("p", { class: "notice bad" }, el("strong", {}, error), "\nRun ", el("code", {}, "loadline check"), " to see what each selector matches."),
    error && state !== "down" && el("p", { class: "notice doubt" }, `The last read of its metrics failed: ${error}`),
    learning && el("div", { class: "notice doubt" },
      el("p", {}, el("strong", {}, `${Math.min(learning.samples, learning.needed)} of ${learning.needed} samples. `), "The charts appear with the first estimates.", wait),
      el("progress", { max: learning.needed, value: learning.samples, "aria-label": "Samples so far" })),
    !error && !learning && !model && el("p", { class: "notice doubt" }, "The first assessment comes after a few samples."),
    trust?.trusted === false && el("p", { class: "notice doubt" }, el("strong", {}, "The load is measured, but the other figures may be far off. "), "They are shown to help find the cause.", ![summary, ...alerts.map(({ explanation }) => explanation)].some((said) => said.includes(trust.advice ?? "")) && ` ${sentenceCase(trust.reason ?? "")}. ${trust.advice}`),
    trust?.trusted && !isCutOff(system) && unproven && !summary.includes(unproven) && el("p", { class: "notice doubt" }, unproven),
    trust?.trusted && trust.advice && el("p", { class: "notice doubt" }, trust.advice),
    ...alerts.filter((alert) => !isSummarized(system, alert)).map(({ alert, explanation, since }) =>
      el("p", { class: `notice ${["saturated", "requests_failing"].includes(alert) ? "bad" : "warn"}` }, runbookLink(alert), " ", shortened(unprefixed(explanation, name), model), since != null && el("small", {}, `since ${dateTime(since)}`))),
  ];
}

/** @param {System} system @returns {Child} */
function objectives({ outlook, settings, now, model }) {
  if (!outlook || !settings?.slos.length) return null;
  const rows = settings.slos.map((slo) => {
    const judged = outlook.slos.find((other) => objective(other) === objective(slo));
    if (!judged) return [shortened(objective(slo), model), badge("doubt", "No requests seen"), "–", "–", "–"];
    const time = judged.time_to_breach;
    const state = judged.too_quiet ? badge("doubt", "Too few requests") : time.value === 0 ? badge("bad", "Missed") : badge("good", "Met");
    return [shortened(objective(slo), model), state, ranged(judged.latency, seconds, "overloaded"), seconds(judged.observed), time.value === 0 ? "now" : ranged(time, span, "not foreseen")];
  });
  const money = now?.money;
  const cheapest = money?.cheapest && ` Replicas and penalties together cost least at ${money.cheapest.replicas}: ${number(money.cheapest.total)} an hour, against ${number(money.present.total)} now.`;
  return panel("objectives", "Latency objectives", null, table(["Objective", "State", "Predicted", "Measured", "Missed in"], rows),
    money && note(`Late requests cost ${amount(money.present.penalty)} an hour.`, cheapest));
}

/** @param {System} system @returns {Child[]} */
export function overview(system) {
  const [, first, rest] = /^(.*?\.)(?: (.*))?$/s.exec(shortened(unprefixed(system.summary, system.name), system.model)) ?? [];
  const leading = new Set(system.alerts.filter((alert) => isSummarized(system, alert)).map(({ alert }) => alert));
  return [
    el("p", { class: "kicker" }, el("span", { class: "system" }, system.name), stateBadge(system), ...[...leading].map(runbookLink)),
    el("h1", { id: "summary" }, first ?? system.summary),
    system.action && el("p", { id: "action" }, shortened(system.action.sentence, system.model)),
    rest && el("p", { class: "lead" }, rest),
    ...notices(system),
    ...(isCutOff(system) ? [lastTiles(system)] : [tiles(system), failuresPanel(system), resourcesPanel(system), objectives(system)]),
  ];
}
