// The parts of the application's answers that the page reads, and of the layout library that it uses.

import type { Estimate, Figure, Range } from "./api.d.ts";

export interface SystemPlan {
  name: string; short_name: string; callers: string[]; load: Estimate | null; resource: string | null;
  replicas: Figure; unknown: string | null;
}

export interface TrafficPlan {
  rate: number; base_rate: number; saturation_rate: Range | null; limited_by: string | null; unknown?: string[];
}

export interface Plan {
  verdict: "fits" | "fits_after_scaling" | "unknown" | "does_not_fit"; answer: string; actions: string[]; target: number;
  systems: SystemPlan[]; mix: TrafficPlan; classes: (TrafficPlan & { name: string; system: string })[];
}

interface Box { x: number; y: number; width: number; height: number }

interface Graph {
  setGraph(options: Record<string, string | number>): void;
  setDefaultEdgeLabel(label: () => object): void;
  setNode(name: string, size: { width: number; height: number }): void;
  setEdge(from: string, to: string): void;
  node(name: string): Box;
  edge(from: string, to: string): { points: { x: number; y: number }[] };
  graph(): Box;
}

export interface Dagre { graphlib: { Graph: new () => Graph }; layout(graph: Graph): void }
