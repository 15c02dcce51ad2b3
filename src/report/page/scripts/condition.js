// What is measured with no model: requests that are not served, and replicas that are unread, starting or hot.

import { el, note, panel, table, tile } from "./dom.js";
import { dateTime, number, percent, seconds } from "./format.js";
import { shortened } from "./names.js";

/** @import { Outcomes, System, Unserved } from "./api.d.ts" */
/** @import { Child } from "./dom.js" */

/** A smaller share of all requests is shown only with an alert. */
const NOTABLE_FAILURES = 0.005;
const MOST_FAILING_CLASSES = 6;

/** @param {Outcomes} requests @returns {number} */
function unservedShare({ served, failed, refused }) {
  return (failed.rate + refused.rate) / (served + failed.rate + refused.rate) || 0;
}

/** All requests, where enough of them are not served. @param {System} system @returns {Outcomes | undefined} */
function failingRequests({ condition, alerts }) {
  const least = alerts.some(({ alert }) => alert === "requests_failing") ? 0 : NOTABLE_FAILURES;
  return condition?.requests && unservedShare(condition.requests) > least ? condition.requests : undefined;
}

/** @param {System} system @returns {Child[]} */
export function conditionTiles(system) {
  const [requests, replicas] = [failingRequests(system), system.condition?.replicas];
  const rates = requests && Object.entries({ fail: requests.failed, "are refused": requests.refused }).filter(([, { rate }]) => rate > 0);
  const names = replicas?.unread_names.filter(Boolean) ?? [];
  const named = names.length ? `${names.join(", ")}${names.length < Number(replicas?.unread) ? " and others" : ""}; ` : "";
  return [
    requests && rates && tile("Requests not served", percent(unservedShare(requests)), rates.map(([verb, { rate }]) => `${number(rate)}\u00a0req/s ${verb}`).join("; "), "bad"),
    replicas && replicas.unread > 0 && tile("Replicas not read", `${replicas.unread} of ${replicas.present}`, `${named}taken to serve on`, "warn"),
    replicas && replicas.starting > 0 && tile("Replicas starting", `${replicas.starting} of ${replicas.present}`, "their warm-up is not counted as load"),
    ...(system.condition?.hot ?? []).map(({ resource, replica: { name, utilization, others, is_stuck: stuck } }) =>
      tile(stuck ? "Stuck replica" : "Hot replica", percent(utilization), `${resource} of ${name || "one replica"}; the others are at ${percent(others)}`, "warn")),
  ];
}

/** @param {System} system @returns {Child} */
export function failuresPanel(system) {
  const { condition, model } = system;
  if (!condition || !failingRequests(system)) return null;
  /** @param {Unserved} part */
  const cell = ({ rate, latency }) => (rate > 0 ? el("span", {}, number(rate), latency != null && el("small", {}, `in ${seconds(latency)}`)) : "0");
  const rows = condition.classes.slice(0, MOST_FAILING_CLASSES).map((one) =>
    [shortened(one.name, model), percent(unservedShare(one)), cell(one.failed), cell(one.refused), number(one.served)]);
  const limit = model?.refusal_limit;
  return panel("failures", "Requests that are not served", null, table(["Class", "Not served", "Failed, req/s", "Refused, req/s", "Served, req/s"], rows),
    condition.classes.length > rows.length && note("More classes have failures. These have the most."),
    limit && note(limit.reached ? `Requests are refused beyond ${limit.certain ? "" : "what may be "}a limit of about ${number(limit.rate)} served a second.` : `At ${dateTime(limit.time)}, requests were refused beyond about ${number(limit.rate)} served a second.`));
}
