// What releases did to capacity: a system's list of them, and the report of `compare`.

import { badge, el, fill, note, panel, ranged, table } from "./dom.js";
import { dateTime, number, percent, seconds, span } from "./format.js";
import { plotter } from "./plot.js";

/** @import { CostPoint, Figure, Release, ReleaseSide } from "./api.d.ts" */
/** @import { Child } from "./dom.js" */
/** @import { Pen } from "./plot.js" */

const VERDICT_TONES = { same: "good", cheaper: "good", dearer: "bad", unknown: "doubt" };
/** Releases beyond this many are folded away. */
const RELEASES_SHOWN = 5;

/** A ratio of after over before, as a change. @param {Figure} ratio @returns {string} */
function change(ratio) {
  const size = percent(Math.abs((ratio ?? NaN) - 1));
  return size === "0%" || ratio == null ? size : `${ratio < 1 ? "−" : "+"}${size}`;
}

/** @param {Pen} pen @param {Release[]} releases @returns {void} */
export function markReleases(pen, releases) {
  const [left, right] = pen.extent("x");
  releases.filter(({ time }) => time != null && time >= left && time <= right).forEach(({ time, after, verdict }, index) => {
    const name = after?.release ?? "change";
    pen.upright(time ?? left, name.length > 20 ? `…${name.slice(-19)}` : name, verdict === "dearer" ? "--bad" : "--accent", 16 + 16 * (index % 3));
  });
}

/** @returns {{ node: HTMLElement, update: (system: { releases?: Release[] }) => void }} */
export function releasesPanel() {
  const [recent, earlier, summary] = [el("div"), el("div"), el("summary")];
  const folded = el("details", {}, summary, earlier);
  const node = panel("releases", "What each release did", null, recent, folded,
    note("Capacity is the traffic that the same replicas can carry, against the release before. Ranges are 95%."));
  /** @param {Release[]} releases */
  const listed = (releases) => el("ul", {}, ...releases.map((release) =>
    el("li", {}, badge(VERDICT_TONES[release.verdict], release.verdict), ` ${release.summary}`, release.time != null && el("small", {}, dateTime(release.time)))));
  return {
    node,
    update: ({ releases = [] }) => {
      node.hidden = !releases.length;
      folded.hidden = releases.length <= RELEASES_SHOWN;
      fill(recent, listed(releases.slice(0, RELEASES_SHOWN)));
      fill(earlier, listed(releases.slice(RELEASES_SHOWN)));
      fill(summary, `${releases.length - RELEASES_SHOWN} earlier`);
    },
  };
}

/** @param {Release} release @param {CostPoint[]} costs @returns {import("./plot.js").Chart} */
function costChart(release, costs) {
  const all = costs.flatMap(({ before, after }) => [before ?? 1, after ?? 1]);
  return {
    description: "The work of each release over time, as a share of what the same requests took before",
    xs: costs.map(({ time }) => time),
    x: { time: true, write: dateTime },
    y: { write: percent, range: [0, 1.1 * all.reduce((most, value) => Math.max(most, value), 1.2)] },
    lines: [
      { label: release.before?.release ?? "before", color: "--rest", values: costs.map(({ before }) => before) },
      { label: release.after?.release ?? "after", color: "--accent", values: costs.map(({ after }) => after) },
    ],
    marks: (pen) => markReleases(pen, [release]),
  };
}

/** @param {ReleaseSide} side @param {string} unnamed @returns {Child[]} */
function sideRow({ release, replicas, requests, unserved, warm_up: warmUp }, unnamed) {
  const warming = !warmUp ? "not seen" : warmUp.seconds ? `${span(warmUp.seconds)}, ${span(warmUp.extra_work)} of extra work` : "none";
  return [release ?? unnamed, replicas ? String(replicas) : "–", number(requests), percent(unserved), warming];
}

/** @param {Release} release @param {CostPoint[]} costs @returns {{ nodes: Child[], draw: () => void }} */
export function releaseView(release, costs) {
  const { verdict, capacity, resources, before, after } = release;
  const chart = plotter();
  const classPanels = resources.map((resource, index) => {
    const rows = resource.classes.map(({ name, share, before: cost, ratio, probability }) => [
      name, percent(share), ranged(cost, resource.is_callee ? number : seconds), ranged(ratio, change),
      resource.changed.includes(name) ? badge("bad", "changed") : resource.suspects.includes(name) ? `suspect, ${percent(probability)} likely` : "–",
    ]);
    return panel(`resource-${index}`, `${resource.name}: capacity ${change(resource.capacity.value)}`, null, table(["Class", "Share of work", "Cost before", "Change in cost", "Finding"], rows));
  });
  const nodes = [
    el("p", { class: "kicker" }, el("span", { class: "system" }, release.system), badge(VERDICT_TONES[verdict], verdict), release.time != null && dateTime(release.time)),
    el("h1", {}, capacity && verdict !== "unknown" ? `Capacity ${change(capacity.value)}` : "There is no verdict yet"),
    el("p", { class: "lead" }, release.summary),
    costs.length > 0 && panel("release-costs", "Cost over time", null, chart.node, note("100% is what the same requests took before. Warm-up is drawn here, and left out of the verdict.")),
    ...classPanels,
    before && after && capacity && panel("sides", "What was compared", null,
      table(["Release", "Replicas seen", "Requests", "Not served", "Warm-up"], [sideRow(before, "before"), sideRow(after, "after")]),
      note(release.side_by_side ? "They ran side by side, so the time of day cancels." : "They ran in turn, so the range allows for this system's usual drift.", " Ranges are 95%.")),
  ];
  return { nodes, draw: () => void (costs.length && chart.draw(costChart(release, costs))) };
}
