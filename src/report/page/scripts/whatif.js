// A what-if. Loads redraw as its controls move, and the daemon's solver follows with latencies.

import { addressParameters, ask, rewriteAddress, systemPath } from "./address.js";
import { estimatedComparison, loadBars, solvedComparison, upgradesTable } from "./comparison.js";
import { control, dialsOf } from "./dials.js";
import { arrange, el, fill, note, panel } from "./dom.js";
import { sharedScenario, verdictOf } from "./question.js";
import { changeKeys, scenarioOf, setting, whatIfRequest, withLoads } from "./scenario.js";

/** @import { Modelled, Prospect } from "./api.d.ts" */
/** @import { Ranking } from "./ranking.js" */
/** @import { Panel, Scenario } from "./scenario.js" */

/** Milliseconds. Browsers limit how often the address may change. */
const ADDRESS_DELAY = 200;

/**
 * @param {Modelled} system @param {Ranking} ranks @param {boolean} live Whether a daemon is there to ask.
 * @param {HTMLElement} banner Gets the what-if in words, if the page was opened with one.
 * @param {(scenario: Scenario) => void} onChange
 * @returns {Panel & { changes: URLSearchParams }}
 */
export function whatIfPanel(system, ranks, live, banner, onChange) {
  const changes = addressParameters();
  const linked = changeKeys(changes);
  const verdict = el("p", { id: "verdict", role: "status" });
  const [main, more, bars, figures] = [el("div"), el("div"), el("div"), el("div", { id: "figures" })];
  const [reset, open] = [el("button", { type: "button" }, "Reset"), el("button", { type: "button" }, "Change it")];
  /** @type {Map<string, ReturnType<typeof control>>} */
  const controls = new Map();
  let [asking, askAgain, addressTimer, answered] = [false, false, 0, ""];

  /** @param {{ words: string, bad: boolean }} [answer] @returns {void} */
  const judge = (answer) => {
    const words = answer?.words ?? "Move a slider or type a value. The page's address keeps the what-if, so you can share it.";
    if (verdict.textContent !== words) fill(verdict, words);
    verdict.className = !answer ? "note" : answer.bad ? "over" : "";
    banner.hidden ||= !changeKeys(changes).length;
    fill(banner, ...sharedScenario(system, changes, answer), el("p", { class: "note" }, open, " The figures below are today's."));
  };

  /** @param {Scenario} scenario @param {Prospect["slos"]} [slos] @returns {void} */
  const showLoads = (scenario, slos) => {
    judge(scenario.changed ? verdictOf(system.model, scenario.resources.map(({ load }) => load), slos) : undefined);
    fill(bars, ...loadBars(system, scenario, ranks));
  };

  // One question at a time, and then only the latest.
  const solve = async () => {
    askAgain = asking;
    if (asking || !scenarioOf(system.model, changes).changed) return;
    asking = true;
    const question = String(changes);
    figures.setAttribute("aria-busy", "true");
    try {
      /** @type {{ before: Prospect, after: Prospect }} */
      const { before, after } = await ask(`${systemPath(system.name)}/what-if`, whatIfRequest(system.model, changes));
      if (scenarioOf(system.model, changes).changed) fill(figures, ...solvedComparison(before, after, system.model, ranks), ...upgradesTable(after, system.model));
      if (question === String(changes)) {
        answered = question;
        showLoads(withLoads(scenarioOf(system.model, changes), after.resources.map(({ load }) => load.value)), after.slos);
      }
    } catch (error) {
      const reason = error instanceof Error ? error.message : error;
      const refused = error instanceof Error && error.cause === 422;
      if (question === String(changes)) {
        answered = refused ? question : "";
        fill(figures, !refused && note(`There are no latencies for this what-if: ${reason}.`));
        if (refused) {
          judge({ words: `This has no answer: ${reason}.`, bad: true });
          fill(bars);
        }
      }
    }
    asking = false;
    figures.removeAttribute("aria-busy");
    if (askAgain) solve();
  };

  /** @param {HTMLElement} place @param {import("./dials.js").Dial[]} dials @returns {void} */
  const showDials = (place, dials) => arrange(place, dials.map((dial) => {
    const known = controls.get(dial.key) ?? control(dial.key, changes, moved);
    controls.set(dial.key, known);
    known.update(dial);
    return known.node;
  }));

  const draw = () => {
    const [scenario, dials] = [scenarioOf(system.model, changes), dialsOf(system, ranks, setting(changes, "traffic") ?? 1)];
    showDials(main, [...dials.main, ...dials.more.filter(({ key }) => linked.includes(key))]);
    showDials(more, dials.more.filter(({ key }) => !linked.includes(key)));
    // The solver's loads stay until it answers again: the estimate would flicker in between.
    if (answered !== String(changes)) {
      answered = "";
      showLoads(scenario);
    }
    reset.disabled = !changeKeys(changes).length;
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
    for (const key of changeKeys(changes)) changes.delete(key);
    moved();
  });
  open.addEventListener("click", () => node.scrollIntoView());
  const folded = el("details", {}, el("summary", {}, "More changes"), more);
  const node = panel("what-if", "What if", reset, verdict, el("div", { class: "halves" }, el("div", {}, main, folded), el("div", {}, bars, figures)));
  return {
    node,
    changes,
    update: (latest) => {
      system = latest;
      draw();
    },
  };
}
