// The arrival states, and the response times that they cause at the bottleneck.

import { el, fill, meter, note, nothing, panel, table } from "./dom.js";
import { number, percent, seconds, span } from "./format.js";
import { plotter } from "./plot.js";
import { RAREST_SHOWN } from "./slow.js";

/** @import { Panel } from "./scenario.js" */

const METHOD_COLORS = new Map([["exact", "--accent"], ["unbiased", "--muted"], ["pessimistic", "--bad"], ["optimistic", "--good"]]);

/** @returns {Panel} */
export function burstsPanel() {
  const body = el("div");
  return {
    node: panel("bursts", "Bursts", null, body),
    update: ({ charts: { states }, model, bottleneck }) => {
      const most = Math.max(1.1, ...states.map(({ load }) => load));
      const stateName = (/** @type {number} */ index) => (states.length === 1 ? "Steady" : index === 0 ? "Quietest" : index === states.length - 1 ? "Busiest" : `State ${index}`);
      const rows = states.map(({ rate, probability, mean_stay: stay, load }, index) => [
        el("span", {}, stateName(index), el("small", {}, `${number(rate)} req/s`)),
        percent(probability),
        stay == null ? "always" : span(stay),
        el("span", { class: "gauge" }, percent(load), meter([{ share: load, color: load >= 1 ? "--bad" : "--accent" }], most)),
      ]);
      const meaning = states.length === 1 ? "Requests arrive at random, with no bursts on top." : "Traffic switches among these states at random. In a state over 100%, a queue builds for as long as it lasts.";
      fill(body, table(["State", "Of the time", "Lasts", `Load on ${bottleneck}`], rows),
        note(`${meaning} Samples are ${span(model.arrivals.resolution)} apart, so much shorter bursts are only partly visible.`));
    },
  };
}

/** @returns {Panel} */
export function distributionPanel() {
  const chart = plotter();
  const words = el("div");
  return {
    node: panel("distribution", "The bottleneck as MMPP/M/1", null, chart.node, words),
    update: ({ charts: { distribution, states }, now, bottleneck }) => {
      chart.node.hidden = !distribution;
      if (!distribution) {
        return fill(words, nothing(now.stable ? "There is no open traffic with a known cost, so nothing queues." : `${bottleneck} is overloaded, so response times grow without bound and have no distribution.`));
      }
      // With one state every method gives the same curve.
      const methods = distribution.methods.slice(0, states.length === 1 ? 1 : undefined);
      chart.draw({
        description: `The share of requests that take longer than a given time at ${bottleneck}`,
        xs: distribution.times,
        x: { label: `time at ${bottleneck}`, write: seconds },
        y: { label: "take longer", write: percent, range: [RAREST_SHOWN, 1], log: true },
        lines: methods.map(({ method, exceeds }) => ({
          label: method,
          color: METHOD_COLORS.get(method) ?? "--muted",
          values: exceeds.map((share) => Math.max(share, RAREST_SHOWN / 10)),
          style: method === "exact" ? undefined : "dashed",
        })),
        marks: (pen) => pen.level(0.05, "p95", "--muted"),
      });
      const bounds = states.length === 1 ? "Without bursts, its bounds are the same curve." : methods.length === 1 ? "A burst overloads it, so the bounds do not apply." : "The dashed curves are approximations that should enclose it.";
      return fill(words, note(`This takes ${bottleneck} alone as one first-come queue in which every request has the same mean cost. It shows what the bursts add. It leaves out each class's own cost and its other waits, so its percentiles differ from those above, which are the ones to use. ${bounds}`));
    },
  };
}
