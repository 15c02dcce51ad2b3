// The parts of the API's answers that the page reads. docs/openapi.yaml describes them all.

/** What is unknown or unbounded is null. */
export type Figure = number | null;
export interface Range { value: Figure; low: Figure; high: Figure }
export interface Estimate { value: number; low: number; high: number }
export interface Slo { class: string | null; percentile: number; threshold: number }

export interface Alert {
  alert: string; resource: string | null; class: string | null; since: Figure; explanation: string;
}

export interface Brief {
  name: string; labels: Record<string, string>; summary: string; up: boolean; error: string | null;
  state: "saturated" | "at_risk" | "down" | "untrusted" | "learning" | "ok";
  time: Figure; trusted: boolean | null; bottleneck: string | null; load: Estimate | null;
  time_to_saturation: Figure; alerts: Alert[]; slo_missed: boolean; desired_replicas: Figure;
  room: { now: Range; daily_peak: Range | null; limited_by_slo: boolean } | null;
  failing_since: Figure; from_storage: boolean; last_seen: { time: number; bottleneck: string; load: Estimate } | null;
}

export interface ClassFit {
  name: string; short_name: string; members: string[]; rate: number; population: Figure; delay: number;
}

export interface ResourceFit {
  name: string; servers: number; replicas: number; imbalance: number; background: number;
  unexplained: number; unexplained_growth: Figure;
  kind: "plain" | "quota" | "request_pool" | "measured_pool" | "unseen";
  tier: string | null; sharing: "own" | "shared" | "unknown";
  evidence: string; demands: Estimate[]; load_per_request: number[]; servers_range: number[] | null; waiting: Figure;
}

export interface Model {
  trust: { trusted: boolean; reason: string | null; advice: string | null; utilization_error: Figure; latency_error: Figure };
  classes: ClassFit[]; resources: ResourceFit[]; arrivals: { resolution: number }; inseparable: string[][];
  refusal_limit: { rate: number; certain: boolean; reached: boolean; time: number } | null;
}

export interface Outlook {
  resources: {
    name: string; time_to_saturation: Range; saturation_probability: number; driving_class: string | null;
    days_until_peak_saturates: Range | null; recommended_replicas: Figure;
  }[];
  slos: (Slo & { latency: Range; observed: Figure; time_to_breach: Range; too_quiet: boolean })[];
}

export interface Traffic {
  rate: number; percentiles: Record<string, Range>; saturation_rate: Range | null; usable_rate: Range | null;
}

export interface Bill { replicas: number; penalty: number; total: number }

export interface Prospect {
  stable: boolean; unproven: string | null; bottleneck: string | null;
  resources: { name: string; load: Estimate; recommended_replicas: Figure }[];
  classes: (Traffic & { name: string })[];
  mix: Traffic;
  slos: (Slo & { latency: Range; met: boolean })[];
  upgrades: {
    more: string; resource: string; replicas: number; servers: number; speed: number;
    load: Estimate; class: string; p95: Range; meets_slos: boolean | null;
  }[];
  money: { present: Bill; cheapest: Bill | null } | null;
}

export interface Curve { class: string | null; percentile: number; threshold: Figure; means: Figure[]; latencies: Range[] }

export interface Charts {
  history: { times: number[]; rates: Figure[][]; latencies: Figure[][]; utilizations: Figure[][] };
  forecast: { times: number[]; rates: number[][]; loads: Estimate[][] };
  latency: { resource: string; loads: number[]; knee: Figure; curves: Curve[] } | null;
  states: { rate: number; probability: number; mean_stay: Figure; load: number }[];
  tails: { times: number[]; exceeds: number[] }[];
  distribution: { times: number[]; methods: { method: string; exceeds: number[] }[] } | null;
}

export interface ReleaseSide {
  release: string | null; replicas: number; requests: number; unserved: number; warm_up: { seconds: number; extra_work: number } | null;
}

export interface Release {
  system: string; verdict: "same" | "cheaper" | "dearer" | "unknown"; summary: string; time: Figure; side_by_side: boolean;
  before: ReleaseSide | null; after: ReleaseSide | null; capacity: Range | null;
  resources: {
    name: string; is_callee: boolean; capacity: Range; changed: string[]; suspects: string[];
    classes: { name: string; ratio: Range; before: Range; share: number; probability: number }[];
  }[];
}

export interface CostPoint { time: number; before: Figure; after: Figure }

/** The data inside the report of `compare`. */
export interface ReleaseReport { release: Release; costs: CostPoint[] | null }

export interface Unserved { rate: number; latency: Figure }
export interface Outcomes { served: number; failed: Unserved; refused: Unserved }

export interface Condition {
  requests: Outcomes | null; classes: (Outcomes & { name: string })[];
  replicas: { present: number; starting: number; unread: number; unread_names: string[] } | null;
  hot: { resource: string; replica: { name: string; utilization: number; others: number; is_stuck: boolean } }[];
}

export interface System extends Brief {
  condition: Condition | null;
  releases?: Release[];
  settings: { interval: number; assess_every: number; horizon: number; slos: Slo[] } | null;
  learning: { samples: number; needed: number; reason: string } | null;
  model: Model | null; outlook: Outlook | null; now: Prospect | null; charts: Charts | null;
  action: { sentence: string } | null; before_outage: { model: Model; history: Charts["history"] } | null;
}

/** A system that has a model. */
export interface Modelled extends System { model: Model; now: Prospect; charts: Charts }

export interface Incident { start: number; end: number; lead_times: Figure[] }

export interface Score {
  rule: string; warned: number; missed: number; false_alerts: number; f1: Figure; median_lead_time: Figure;
  warnings: [number, number][];
}

export interface PolicyOutcome { target: Figure; replica_hours: number; overload_minutes: number }

export interface Autoscaling {
  scale_up_time: number; recorded: PolicyOutcome; loadline: PolicyOutcome; hpa: PolicyOutcome[];
  budget: { minutes: number; hpa: PolicyOutcome | null }; verdict: string;
}

export interface Backtest {
  headline: string; autoscaling: Autoscaling | null;
  start: number; end: number; horizon: number; least_lead_time: number;
  alerts: { alert: string; start: number; end: number; explanation: string }[];
  overloads: Incident[]; scores: Score[];
  slos: (Slo & { measured_by: string; breaches: Incident[]; scores: Score[] })[];
  timeline: { time: number; utilization: Figure; load: Figure }[];
}

export interface WhatIf {
  traffic?: Figure; rates: Record<string, number>; populations: Record<string, number>; remove?: string[];
  scale_demands: { class: string; resource?: string | null; factor: number }[];
  move_demands?: { class: string; from: string; to: string }[];
  servers: Record<string, number>; speed: Record<string, number>; replicas: Record<string, number>;
}

/** The data inside a report file. */
export interface Report { system: System; what_if?: WhatIf; after?: Prospect | null; backtest?: Backtest }
