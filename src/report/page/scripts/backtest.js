// A backtest: the history, the warnings, and how they score.

import { badge, el, note, nothing, panel, table } from "./dom.js";
import { dateTime, number, objective, percent, span, unprefixed } from "./format.js";
import { shortened } from "./names.js";
import { plotter } from "./plot.js";

/** @import { Autoscaling, Backtest, Figure, Incident, PolicyOutcome, Score, System } from "./api.d.ts" */
/** @import { Child } from "./dom.js" */

const RULE_COLORS = ["--accent", "--class-1", "--class-4"];
const RULE_NAMES = ["loadline", "threshold", "predict_linear"];
const USUAL_TARGETS = [0.5, 0.65, 0.8];

/** @param {Score[]} scores @returns {HTMLElement} */
function scoreTable(scores) {
  return table(["Rule", "Warned of", "False alerts", "Median lead", "F1"], scores.map((score) => [
    score.rule, `${score.warned} of ${score.warned + score.missed}`, String(score.false_alerts), span(score.median_lead_time), score.f1?.toFixed(2) ?? "–",
  ]));
}

/** @param {Incident[]} incidents @param {number} enough The lead time that counts. @returns {HTMLElement} */
function incidentTable(incidents, enough) {
  if (!incidents.length) return nothing("There were none in this history.");
  /** @param {Figure} lead */
  const leadText = (lead) => el("span", { class: (lead ?? 0) >= enough ? "timely" : "late" }, lead == null ? "silent" : lead >= enough ? `${span(lead)} ahead` : lead > 0 ? `too late: ${span(lead)} ahead` : "too late");
  return table(["From", "For", ...RULE_NAMES], incidents.map(({ start, end, lead_times: leads }) => [dateTime(start), span(end - start), ...leads.map(leadText)]));
}

/** @param {Autoscaling} replay @returns {HTMLElement} */
function autoscalingPanel({ recorded, loadline, hpa, budget, verdict, scale_up_time: startUp }) {
  /** @param {string} name @param {PolicyOutcome} outcome */
  const row = (name, { replica_hours: hours, overload_minutes: minutes }) =>
    [name, number(hours), number(minutes), minutes <= budget.minutes ? badge("good", "Within") : badge("bad", "Over")];
  const rivals = hpa.filter(({ target }) => target === budget.hpa?.target || USUAL_TARGETS.includes(Number(target)));
  const rows = [row("As recorded", recorded), row("loadline", loadline), ...rivals.map((rival) => row(`HPA at ${percent(rival.target)}`, rival))];
  return panel("autoscaling", "Autoscaling", null, el("p", {}, verdict), table(["Policy", "Replica-hours", "Minutes of overload", "Budget"], rows),
    note(`Replicas take ${span(startUp)} to start, and cost from when they are asked for.`));
}

/** @param {Backtest} backtest @returns {import("./plot.js").Chart} */
function timelineChart({ timeline, overloads, slos, scores, start, end }) {
  const top = Math.min(2, Math.max(1.15, ...timeline.map(({ load }) => load ?? 0)));
  const strip = top / 16;
  // Wide enough to see, however long the history is.
  const visible = (/** @type {number} */ from, /** @type {number} */ to) => [from, Math.max(to, from + (end - start) / 500)];
  return {
    description: "Load over the whole history, with overloads and each rule's warnings",
    xs: timeline.map(({ time }) => time),
    x: { time: true, write: dateTime },
    y: { write: (value) => (value < 0 ? "" : percent(value)), range: [-3.5 * strip, top] },
    lines: [
      { label: "offered load", color: "--rest", values: timeline.map(({ load }) => load) },
      { label: "measured", color: "--text", values: timeline.map(({ utilization }) => utilization) },
      ...RULE_NAMES.map((name, index) => ({ label: `${name} warns`, color: RULE_COLORS[index], values: timeline.map(() => null) })),
    ],
    marks: (pen) => {
      for (const breach of slos.flatMap(({ breaches }) => breaches)) pen.box(visible(breach.start, breach.end), pen.extent("y"), "--warn", 0.14);
      for (const overload of overloads) pen.box(visible(overload.start, overload.end), pen.extent("y"), "--bad", 0.18);
      scores.forEach(({ warnings }, index) => {
        for (const [from, to] of warnings) pen.box(visible(from, to), [-(index + 0.4) * strip, -(index + 1.2) * strip], RULE_COLORS[index], 1);
      });
      pen.level(1, "100%", "--bad");
    },
  };
}

/** @param {System} system @param {Backtest} backtest @returns {{ nodes: Child[], draw: () => void }} */
export function backtestView({ name, model }, backtest) {
  const { headline, autoscaling, overloads, alerts, least_lead_time: enough } = backtest;
  const chart = plotter();
  const listed = alerts.map(({ start, end, alert, explanation }) => el("li", {}, el("code", {}, alert), ` ${shortened(unprefixed(explanation, name), model)}`, el("small", {}, `${dateTime(start)}, for ${span(end - start)}`)));
  const nodes = [
    el("p", { class: "kicker" }, el("span", { class: "system" }, name), `${dateTime(backtest.start)} to ${dateTime(backtest.end)}`),
    el("h1", {}, headline),
    el("p", { class: "lead" }, `A warning counts if it comes ${span(enough)} or more ahead. It is false with no trouble within ${span(backtest.horizon)}.`),
    panel("scores", "Warnings of overload, beside the usual rules", null, scoreTable(backtest.scores), note("F1 weighs missed overloads against false alerts: 1 is perfect.")),
    panel("timeline", "History", null, chart.node, note(`Red stretches are overloads${backtest.slos.length ? ", and amber ones are SLO breaches" : ""}. The strips below show when each rule warned of overload.`)),
    panel("overloads", "Overloads", null, incidentTable(overloads, enough)),
    ...backtest.slos.map((slo, index) => panel(`breaches-${index}`, `Breaches of ${shortened(objective(slo), model)}`, null,
      ...(slo.measured_by === "none" ? [nothing("There is too little measured latency to tell.")] : [scoreTable(slo.scores), incidentTable(slo.breaches, enough)]),
      slo.measured_by === "mean" && note("The history has only mean latencies, so the percentile is inferred from them."))),
    autoscaling && autoscalingPanel(autoscaling),
    panel("alerts", "Alerts", null, alerts.length ? el("details", {}, el("summary", {}, `All ${alerts.length}, as they would have read`), el("ul", {}, ...listed)) : nothing("None would have fired.")),
    el("h2", { class: "divider" }, "At the end of the history"),
  ];
  return { nodes, draw: () => chart.draw(timelineChart(backtest)) };
}
