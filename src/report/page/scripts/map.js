// The systems and their calls as a drawing, laid out by dagre and coloured by load.

import { systemLink } from "./address.js";
import { el, fill } from "./dom.js";
import { percent } from "./format.js";
import { highest } from "./scenario.js";

/** @import { Dagre, Plan, SystemPlan } from "./plan.d.ts" */

/** Beyond this many systems, each takes one line. */
const MOST_ROOMY = 16;
/** A wide map shrinks to no less than this, and then scrolls. */
const LEAST_SCALE = 0.8;
const LONGEST_LABEL = 26;
const LETTER_WIDTH = 7.4;

/** @param {string} tag @param {Record<string, string | number>} attributes @param {(Node | string)[]} children @returns {SVGElement} */
function svgNode(tag, attributes, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, String(value));
  node.append(...children);
  return node;
}

/** Only a daemon with calls needs the library. @returns {Promise<Dagre>} */
export function loadLayout() {
  const loaded = () => /** @type {{ dagre?: Dagre }} */ (globalThis).dagre;
  return new Promise((resolve, reject) => {
    const finish = () => {
      const dagre = loaded();
      return dagre ? resolve(dagre) : reject(new Error("the map's layout cannot be loaded"));
    };
    if (loaded()) return finish();
    const script = el("script", { src: "dagre.js" });
    script.onload = script.onerror = finish;
    return document.head.append(script);
  });
}

/** @param {SystemPlan} system @param {number} target @returns {string} */
function toneOfLoad({ load }, target) {
  return !load ? "doubt" : load.value >= 1 ? "bad" : load.value > target ? "warn" : "good";
}

/** @param {SystemPlan} system @returns {string} */
function mapLabel({ short_name: name }) {
  return name.length > LONGEST_LABEL ? `${name.slice(0, 8)}…${name.slice(9 - LONGEST_LABEL)}` : name;
}

/** A smooth line from the first point to the last, drawn towards those between. @param {{ x: number, y: number }[]} points @returns {string} */
function curveThrough(points) {
  const bends = points.slice(1, -1).map(({ x, y }, index, inner) => {
    const next = points[index + 2];
    return index + 1 < inner.length ? `Q${x} ${y} ${(x + next.x) / 2} ${(y + next.y) / 2}` : `Q${x} ${y} ${next.x} ${next.y}`;
  });
  return `M${points[0].x} ${points[0].y}${bends.join("") || `L${points[1].x} ${points[1].y}`}`;
}

/** Lays the systems out, and returns the drawing and the means to colour it. @param {Dagre} dagre @param {SystemPlan[]} systems */
function drawMap(dagre, systems) {
  const roomy = systems.length <= MOST_ROOMY;
  const graph = new dagre.graphlib.Graph();
  graph.setGraph({ rankdir: "LR", nodesep: roomy ? 18 : 4, edgesep: roomy ? 10 : 0, ranksep: roomy ? 64 : 96, marginx: 4, marginy: 4 });
  graph.setDefaultEdgeLabel(() => ({}));
  // A name is the user's text, so the layout gets places instead.
  const places = new Map(systems.map(({ name }, place) => [name, String(place)]));
  const calls = systems.flatMap(({ callers }, callee) => callers.map((caller) => [Number(places.get(caller)), callee]));
  systems.forEach((system, place) => {
    const text = LETTER_WIDTH * mapLabel(system).length;
    graph.setNode(String(place), roomy ? { width: Math.max(text + 24, 132), height: 50 } : { width: text + 56, height: 20 });
  });
  calls.forEach(([caller, callee]) => graph.setEdge(String(caller), String(callee)));
  dagre.layout(graph);

  const lines = calls.map(([caller, callee]) => {
    const [from, to] = [caller, callee].map((place) => graph.node(String(place)));
    const between = graph.edge(String(caller), String(callee)).points.slice(1, -1);
    return svgNode("path", { d: curveThrough([{ x: from.x + from.width / 2, y: from.y }, ...between, { x: to.x - to.width / 2, y: to.y }]) });
  });
  const boxes = systems.map((system, place) => {
    const { x, y, width, height } = graph.node(String(place));
    const [title, level] = [svgNode("title", {}), svgNode("rect", { class: "level", height, rx: 5 })];
    const figure = svgNode("text", roomy ? { x: 10, y: 39, class: "figure" } : { x: width - 5, y: 14.5, class: "figure", "text-anchor": "end" });
    const name = svgNode("text", roomy ? { x: 10, y: 20 } : { x: 6, y: 14.5 }, mapLabel(system));
    const link = svgNode("a", { href: systemLink(system.name), transform: `translate(${x - width / 2} ${y - height / 2})` }, title, svgNode("rect", { width, height, rx: 5 }), level, name, figure);
    /** @param {boolean} on */
    const trace = (on) => calls.forEach((ends, index) => lines[index].classList.toggle("traced", on && ends.includes(place)));
    for (const event of ["pointerenter", "focus"]) link.addEventListener(event, () => trace(true));
    for (const event of ["pointerleave", "blur"]) link.addEventListener(event, () => trace(false));
    return { link, title, level, figure, width };
  });
  const { width, height } = graph.graph();
  const node = svgNode("svg", { viewBox: `0 0 ${width} ${height}`, role: "group", "aria-label": "The systems, with callers to the left of those that they call" }, ...lines, ...boxes.map(({ link }) => link));
  Object.assign(node.style, { maxWidth: `${width * (roomy ? 1.15 : 1)}px`, minWidth: `${width * LEAST_SCALE}px` });

  /** @param {SystemPlan[]} latest In the same order. @param {number} target @returns {void} */
  const paint = (latest, target) => {
    latest.forEach((system, place) => {
      const { link, title, level, figure, width: full } = boxes[place];
      const load = system.load ? percent(system.load.value) : roomy ? "unknown" : "?";
      link.setAttribute("class", toneOfLoad(system, target));
      level.setAttribute("width", String(full * Math.min(system.load?.value ?? 0, 1)));
      fill(figure, roomy && system.replicas ? `${load} on ${system.replicas}` : load);
      fill(title, `${system.name}: ${system.unknown ?? `${system.resource} at ${load}, on ${system.replicas === 1 ? "1 replica" : `${system.replicas} replicas`}`}`);
    });
    calls.forEach(([, callee], index) => lines[index].classList.toggle("hot", (latest[callee].load?.value ?? 0) > target));
  };
  return { node, paint };
}

/** @param {Dagre} dagre */
export function mapView(dagre) {
  const node = el("div", { id: "map" });
  /** @type {ReturnType<typeof drawMap> | undefined} */
  let drawing;
  let shape = "";
  /** @param {Plan} plan @returns {void} */
  const update = (plan) => {
    const callers = new Set(plan.systems.flatMap((system) => system.callers));
    const systems = plan.systems.filter((system) => system.callers.length || callers.has(system.name)).sort((a, b) => (a.name < b.name ? -1 : 1));
    const latest = JSON.stringify(systems.map((system) => [system.name, system.callers]));
    const isNew = latest !== shape;
    if (isNew) {
      [shape, drawing] = [latest, systems.length ? drawMap(dagre, systems) : undefined];
      fill(node, drawing?.node);
    }
    drawing?.paint(systems, plan.target);
    // A map that scrolls opens at the fullest system.
    const fullest = isNew && node.querySelectorAll("a")[highest(systems.map(({ load }) => load?.value ?? 0))];
    if (fullest) node.scrollTop += fullest.getBoundingClientRect().top - node.getBoundingClientRect().top - node.clientHeight / 2;
  };
  return { node, update };
}
