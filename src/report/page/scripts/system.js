// One system's view. Its controls stay as they are while new assessments come in.

import { addressParameters } from "./address.js";
import { burstsPanel, distributionPanel } from "./bursts.js";
import { costsPanel } from "./costs.js";
import { el, fill, note } from "./dom.js";
import { latencyPanel } from "./latency.js";
import { loadPanel } from "./load.js";
import { isCutOff, overview } from "./overview.js";
import { culpritsOf, ranking } from "./ranking.js";
import { regionPanel } from "./region.js";
import { releasesPanel } from "./releases.js";
import { changeKeys, scenarioOf } from "./scenario.js";
import { slowPanel } from "./slow.js";
import { whatIfPanel } from "./whatif.js";

/** @import { Modelled, System } from "./api.d.ts" */

/** @param {System} system @returns {system is Modelled} */
export function isModelled(system) {
  return Boolean(system.model?.resources.length && system.model.classes.length && system.now && system.charts);
}

/** The panels for one list of classes and resources. @param {Modelled} system @param {boolean} live @param {HTMLElement} banner */
function modelPanels(system, live, banner) {
  // The panels share it, and each assessment changes it in place.
  const ranks = ranking(system.model, culpritsOf(system));
  const following = [latencyPanel(system, ranks), regionPanel(system, ranks)];
  const whatIf = whatIfPanel(system, ranks, live, banner, (scenario) => following.forEach((each) => each.update(system, scenario)));
  const [above, below] = [[loadPanel(system, ranks), releasesPanel(), costsPanel(system, ranks), whatIf], [following[0], slowPanel(system), following[1], burstsPanel()]];
  const theory = distributionPanel();
  const details = el("details", { id: "theory" }, el("summary", {}, "Details, for those who know queueing theory"), theory.node);
  return {
    nodes: [...above.map(({ node }) => node), el("div", { class: "halves" }, ...below.map(({ node }) => node)), details],
    /** @param {Modelled} latest @returns {void} */
    update: (latest) => {
      system = latest;
      Object.assign(ranks, ranking(system.model, culpritsOf(system), ranks));
      const scenario = scenarioOf(system.model, whatIf.changes);
      for (const each of [...above, ...below, theory]) each.update(system, scenario);
    },
  };
}

/** The load up to the moment at which the source failed. @param {HTMLElement} place @param {System} system @returns {void} */
function showHistory(place, { before_outage: before, last_seen: last }) {
  if (!before?.history.times.length || !last) return fill(place);
  const past = { model: before.model, bottleneck: last.bottleneck, outlook: null, charts: { history: before.history } };
  const history = loadPanel(past, ranking(before.model));
  fill(place, history.node);
  return history.update(past);
}

/** @param {boolean} live Whether a daemon is there to ask. */
export function systemView(live) {
  const [top, rest] = [el("div"), el("div")];
  const banner = el("section", { id: "scenario", class: "panel scenario", "aria-label": "The what-if in this link" });
  banner.hidden = !changeKeys(addressParameters()).length;
  /** @type {ReturnType<typeof modelPanels> | undefined} */
  let panels;
  let layout = "";
  /** @param {System} system @returns {void} */
  const update = (system) => {
    fill(top, ...overview(system));
    if (isCutOff(system) || !isModelled(system)) fill(banner, note("This link holds a what-if. It has no answer until the system can be read and has a model."));
    if (isCutOff(system)) {
      [layout, panels] = ["", undefined];
      showHistory(rest, system);
      return;
    }
    const names = JSON.stringify([system.model?.classes, system.model?.resources].map((list) => list?.map(({ name }) => name)));
    if (names !== layout) {
      layout = names;
      panels = isModelled(system) ? modelPanels(system, live, banner) : undefined;
      fill(rest, ...(panels?.nodes ?? []));
    }
    if (isModelled(system)) panels?.update(system);
  };
  return { node: el("div", {}, banner, top, rest), update };
}
