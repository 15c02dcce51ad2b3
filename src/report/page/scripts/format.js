// Figures as people read them. They match the program's own wording.

/** @import { Figure, Range, Slo } from "./api.d.ts" */

/** @param {Figure | undefined} value @returns {string} */
export function number(value) {
  if (value == null || !Number.isFinite(value)) return "–";
  return Math.abs(value) >= 100 ? Math.round(value).toLocaleString("en") : String(Number(value.toPrecision(3)));
}

/** An amount in the user's own currency. @param {Figure | undefined} value @returns {string} */
export const amount = (value) => number(value != null && value < 1e-4 ? 0 : value);

/** A service or response time. @param {Figure | undefined} value @returns {string} */
export function seconds(value) {
  if (value == null) return "–";
  if (value === 0) return "0";
  if (value >= 0.9995) return `${number(value)}\u00a0s`;
  return value >= 0.0009995 ? `${number(value * 1e3)}\u00a0ms` : `${number(value * 1e6)}\u00a0µs`;
}

/** A stretch of time, roughly. @param {Figure | undefined} value @returns {string} */
export function span(value) {
  if (value == null) return "–";
  if (value > 0 && value < 0.1) return seconds(value);
  if (value < 10) return `${number(Math.round(value * 10) / 10)}\u00a0s`;
  if (value < 119.5) return `${Math.round(value)}\u00a0s`;
  if (value < 7170) return `${Math.round(value / 60)}\u00a0min`;
  return value < 172800 ? `${Math.round(value / 360) / 10}\u00a0h` : `${Math.round(value / 86400)}\u00a0days`;
}

/** @param {Figure | undefined} ratio @returns {string} */
export function percent(ratio) {
  if (ratio == null || !Number.isFinite(ratio)) return "–";
  return `${Math.abs(ratio) < 0.0995 ? Math.round(ratio * 1000) / 10 : number(Math.round(ratio * 100))}%`;
}

/** @param {number} quantile @returns {string} */
export function percentile(quantile) {
  return `p${Number((quantile * 100).toPrecision(8))}`;
}

/** The ends of a range, unless they read the same. @param {Range | null | undefined} range @param {(value: Figure) => string} write @returns {string} */
export function ends(range, write) {
  if (range?.low == null) return "";
  const [low, high] = [write(range.low), write(range.high)];
  return range.high == null ? `${low} or more` : low === high ? "" : `${low} to ${high}`;
}

/** @param {number} time Unix seconds. @returns {string} */
export function dateTime(time) {
  return new Date(time * 1000).toLocaleString("en-GB", { dateStyle: "medium", timeStyle: "short" });
}

/** @param {Slo} slo @returns {string} */
export function objective(slo) {
  return `${slo.class ?? "All requests"} ${percentile(slo.percentile)} within ${seconds(slo.threshold)}`;
}

/** An explanation without the system's name before it. @param {string} text @param {string} system @returns {string} */
export function unprefixed(text, system) {
  const rest = text.startsWith(`${system}: `) ? text.slice(system.length + 2) : text;
  // Any other first word may be the name of a resource or a class.
  return rest.replace(/^(the|still|its|waiting|no|reading) /, sentenceCase);
}

/** @param {string} text @returns {string} */
export function sentenceCase(text) {
  return text.charAt(0).toUpperCase() + text.slice(1);
}
