// Starts the page: a report shows the data inside it, and the daemon's page follows its address.

import { addressParameters, ask, systemLink, systemPath } from "./address.js";
import { applicationPanel } from "./application.js";
import { backtestView } from "./backtest.js";
import { solvedComparison } from "./comparison.js";
import { el, fill, note } from "./dom.js";
import { fleetView } from "./fleet.js";
import { dateTime } from "./format.js";
import { questionAndAnswer, verdictOf } from "./question.js";
import { ranking } from "./ranking.js";
import { releaseView } from "./releases.js";
import { isModelled, systemView } from "./system.js";

/** @import { Brief, Modelled, Prospect, ReleaseReport, Report, System, WhatIf } from "./api.d.ts" */

/** Seconds between refreshes. */
const [FASTEST_REFRESH, SLOWEST_REFRESH] = [2, 10];

/** @param {string} id @returns {HTMLElement} */
const part = (id) => document.getElementById(id) ?? el("div");
/** Draws the present view again, as a change of colours needs. */
let repaint = () => {};
/** Counts the views shown, so that one which has been left stops refreshing. */
let visits = 0;

/** @returns {void} */
function startTheme() {
  const preference = matchMedia("(prefers-color-scheme: dark)");
  /** @param {boolean} dark */
  const apply = (dark) => {
    document.documentElement.dataset.theme = dark ? "dark" : "light";
    fill(part("theme"), dark ? "Light" : "Dark");
    repaint();
  };
  preference.addEventListener("change", () => apply(preference.matches));
  part("theme").addEventListener("click", () => apply(document.documentElement.dataset.theme !== "dark"));
  apply(preference.matches);
}

/** The what-if that `analyze` was given. @param {Modelled} system @param {WhatIf} question @param {Prospect} after @returns {HTMLElement} */
function askedPanel(system, question, after) {
  const verdict = verdictOf(system.model, after.resources.map(({ load }) => load.value), after.slos);
  return el("section", { id: "asked", class: "panel scenario", "aria-label": "The what-if of this report" },
    ...questionAndAnswer(system, question, verdict), ...solvedComparison(system.now, after, system.model, ranking(system.model)),
    note("The figures below are for the system as it was recorded."));
}

/** @param {Report} report @returns {void} */
function showReport({ system, what_if: question, after, backtest }) {
  const replay = backtest && backtestView(system, backtest);
  const view = systemView(false);
  const asked = question && after && isModelled(system) && askedPanel(system, question, after);
  document.title = `${system.name} · loadline`;
  fill(part("view"), asked, ...(replay?.nodes ?? []), view.node);
  fill(part("updated"), system.time != null && `as of ${dateTime(system.time)}`);
  repaint = () => {
    replay?.draw();
    view.update(system);
  };
  repaint();
}

/** @param {ReleaseReport} report @returns {void} */
function showRelease({ release, costs }) {
  const view = releaseView(release, costs ?? []);
  document.title = `${release.system} · loadline`;
  fill(part("view"), ...view.nodes);
  repaint = view.draw;
  repaint();
}

/** Calls `refresh`, which returns the seconds to wait, for as long as this view is shown. @param {(current: () => boolean) => Promise<number>} refresh @returns {Promise<void>} */
async function keepFresh(refresh) {
  const visit = ++visits;
  const current = () => visit === visits;
  for (let first = true; current(); first = false) {
    let wait = FASTEST_REFRESH;
    let trouble = "";
    try {
      if (first || !document.hidden) wait = await refresh(current);
    } catch (error) {
      trouble = `This page cannot be brought up to date: ${error instanceof Error ? error.message : error}. It keeps trying.`;
    }
    if (!current()) return;
    part("trouble").hidden = !trouble;
    part("view").classList.toggle("stale", Boolean(trouble));
    if (part("trouble").textContent !== trouble) fill(part("trouble"), trouble);
    if (!trouble) fill(part("updated"), `updated ${new Date().toLocaleTimeString("en-GB")}`);
    await new Promise((resolve) => setTimeout(resolve, 1000 * Math.min(Math.max(wait, FASTEST_REFRESH), SLOWEST_REFRESH)));
  }
}

/** @param {string} name @returns {void} */
function showSystem(name) {
  const view = systemView(true);
  let shown = "";
  fill(part("view"), view.node);
  keepFresh(async (current) => {
    /** @type {System} */
    const system = await ask(systemPath(name));
    const version = JSON.stringify([system.time, system.error, system.state, system.error && Math.floor(Date.now() / 30000)]);
    if (current() && version !== shown) {
      shown = version;
      repaint = () => view.update(system);
      repaint();
    }
    return system.settings?.assess_every ?? 0;
  });
}

/** @returns {void} */
function showFleet() {
  const [view, application] = [fleetView(), applicationPanel()];
  view.node.firstElementChild?.after(application.node);
  fill(part("view"), view.node);
  keepFresh(async (current) => {
    application.refresh();
    /** @type {{ systems: Brief[] }} */
    const { systems } = await ask("api/v1/systems");
    // A first visit to a daemon with one system goes straight to it.
    if (current() && systems.length === 1 && !location.hash) location.replace(systemLink(systems[0].name));
    else if (current()) view.update(systems);
    return systems.length / 50;
  });
}

/** @returns {void} */
function followAddress() {
  const name = addressParameters().get("system");
  repaint = () => {};
  document.title = name == null ? "loadline" : `${name} · loadline`;
  fill(part("place"), name != null && el("a", { href: "#/" }, "All systems"));
  if (name == null) showFleet();
  else showSystem(name);
}

startTheme();
const embedded = part("report").textContent;
if (embedded) {
  const report = JSON.parse(embedded);
  if (report.release) showRelease(report);
  else showReport(report);
} else {
  addEventListener("hashchange", () => {
    followAddress();
    part("view").focus();
  });
  followAddress();
}
