// Stand-in services on loopback, and a daemon that watches them.

import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { createServer, request } from "node:http";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";

export const MARKUP = "<img src=x>";
export const CLOSER = "</script><img src=x>";
const THINGS = ["webhooks", "members", "deployments", "environment-variables", "pipelines/{id}/artifacts"];
export const ROUTES = THINGS.flatMap((thing) => [["GET", ""], ["POST", ""], ["GET", "/{id}"], ["DELETE", "/{id}"]]
  .map(([method, end]) => `${method} /api/v2/organizations/{id}/projects/{id}/${thing}${end}`));
export const CULPRIT = "/export";
const BINARY = process.env.LOADLINE ?? fileURLToPath(new URL("../../target/debug/loadline", import.meta.url));

/** A seeded stream of standard normal numbers. */
function normals(seed) {
  const uniform = () => (seed = (seed * 48271) % 2147483647) / 2147483647;
  return () => Math.sqrt(-2 * Math.log(uniform())) * Math.cos(2 * Math.PI * uniform());
}

/** A service's /metrics page. It burns no CPU: its counters say what `classes` would have cost. */
function service(classes, stray = () => 0) {
  const [normal, start] = [normals(7), performance.now()];
  const totals = classes.map(() => ({ count: 0, sum: 0 }));
  const failures = classes.map(() => 0);
  let [last, cpu] = [0, 0];
  return () => {
    const now = (performance.now() - start) / 1000;
    const means = classes.map(({ rate }) => rate(now) * (now - last));
    const load = classes.reduce((sum, { rate, cost }) => sum + rate(now) * cost, 0.02);
    let busy = (0.02 + stray(now)) * (now - last);
    classes.forEach(({ cost, wait = 0, fails }, index) => {
      failures[index] += Math.round((fails?.() ?? 0) * (now - last));
      const count = Math.max(0, Math.round(means[index] + Math.sqrt(means[index]) * normal()));
      totals[index].count += count;
      totals[index].sum += count * (wait + cost / Math.max(1 - load, 0.02)) * (1 + 0.1 * normal());
      busy += count * cost * (1 + 0.01 * normal());
    });
    cpu += Math.min(busy, now - last);
    last = now;
    const lines = classes.flatMap(({ name }, index) => Object.entries(totals[index]).map(([part, value]) => `latency_seconds_${part}{route="${name}",code="200"} ${value}`));
    classes.forEach(({ name, fails }, index) => fails && lines.push(
      `latency_seconds_count{route="${name}",code="500"} ${failures[index]}`, `latency_seconds_sum{route="${name}",code="500"} ${failures[index] / 1000}`));
    return `${lines.join("\n")}\nprocess_cpu_seconds_total ${cpu}\n`;
  };
}

async function listen(handler) {
  const server = createServer(handler).listen(0, "127.0.0.1");
  await once(server, "listening");
  return { server, port: server.address().port };
}

export async function until(what, condition) {
  for (const deadline = Date.now() + 90_000; Date.now() < deadline; await sleep(200)) {
    const result = await Promise.resolve().then(condition).catch(() => false);
    if (result) return result;
  }
  throw new Error(`gave up waiting for ${what}`);
}

/** A history with a daily cycle whose peak grows until it overloads the server. */
function history() {
  const normal = normals(3);
  const rows = Array.from({ length: 9 * 1440 }, (_, minute) => {
    const day = minute / 1440;
    const tide = Math.exp(2.2 * (Math.cos(2 * Math.PI * (day - 0.6)) - 1));
    const rates = [8 + 22 * tide, 0.6 + (2.6 + 0.36 * day) * tide].map((rate) => rate + Math.sqrt(rate / 60) * normal());
    const busy = 0.02 + 0.01 * rates[0] + 0.16 * rates[1] + 0.01 * normal();
    return [1790035200 + 60 * minute, ...rates, Math.min(busy, 1)].join();
  });
  return `time,throughput:browse,throughput:${CLOSER},utilization:cpu\n${rows.join("\n")}\n`;
}

/** The same tide over twenty long routes, of which the first grows. */
function longHistory() {
  const normal = normals(5);
  const rows = Array.from({ length: 2 * 1440 }, (_, minute) => {
    const tide = 0.4 + Math.exp(2.2 * (Math.cos(2 * Math.PI * (minute / 1440 - 0.92)) - 1));
    const rates = ROUTES.map((_, index) => (tide * (index ? 6 / index : 2 + minute / 1300) * (1 + 0.25 * Math.sin(minute / (3 + index)))));
    const busy = rates.reduce((sum, rate, index) => sum + rate * (index ? 0.004 * (1 + (index % 5)) : 0.12), 0.02 + 0.005 * normal());
    return [1790035200 + 60 * minute, ...rates, Math.min(busy, 1)].join();
  });
  return `time,${ROUTES.map((route) => `throughput:${route}`).join()},utilization:cpu\n${rows.join("\n")}\n`;
}

/** Everything that the tests need. The daemon is reached only through a proxy, under a sub-path. */
export async function start() {
  const folder = mkdtempSync(join(tmpdir(), "loadline-page-"));
  const wave = (period, now) => 1 + 0.12 * Math.sin((2 * Math.PI * now) / period);
  let rampStart = Infinity;
  const climb = () => Math.max(0, performance.now() - rampStart) / 1000;
  const pages = {
    ramp: service([
      ...[..."abcdefghi"].map((name, index) => ({ name: `/${name}`, cost: 0.0001, rate: (now) => (600 - 40 * index) * wave(2 + index / 3, now) })),
      { name: CULPRIT, cost: 0.0002, rate: (now) => 40 * wave(3, now) + 60 * climb() },
    ]),
    shop: service([
      { name: "/browse", cost: 0.0001, rate: (now) => 1800 * wave(7, now) },
      { name: MARKUP, cost: 0.0016, rate: (now) => 200 * wave(11, now) },
    ]),
    api: service(ROUTES.map((name, index) => ({ name, cost: 0.0001 * (1 + (index % 4)), wait: index ? 0.001 : 0.012, rate: (now) => (500 / (1 + index)) * wave(2 + index / 3, now) }))),
    fading: service([{ name: "/job", cost: 0.0004, rate: (now) => 1000 * wave(5, now) }]),
    search: service([{ name: "/find", cost: 0.0005, rate: () => 2400 }]),
    batch: service([{ name: "/job", cost: 0.0001, rate: () => 1000 }], (now) => 0.35 + 0.33 * Math.sin(now)),
  };
  // Of four pods, one falls silent and one gets stuck. Another system's CPU fills with work that no class counts.
  let troubleStart = Infinity;
  const trouble = () => Math.max(0, performance.now() - troubleStart) / 1000;
  for (const pod of [0, 1, 2, 3]) {
    const classes = [{ name: "/pay", cost: 0.00003, rate: () => 7000, fails: () => (trouble() ? 3000 : 0) }];
    pages[`pay${pod}`] = service(classes, () => (pod === 0 && trouble() ? 0.75 : 0));
  }
  pages.crawled = service([{ name: "/page", cost: 0.0003, rate: (now) => 1000 * wave(5, now) }], () => Math.min(0.02 * trouble(), 0.58));
  const targets = await listen(({ url }, response) => {
    const page = pages[url.slice(1)];
    response.writeHead(page ? 200 : 503).end(page?.());
  });
  const pods = (name, count) => ({ scrape: { urls: Array.from({ length: count }, (_, pod) => `http://127.0.0.1:${targets.port}/${name}${pod}`) } });
  const system = (name, more) => ({
    name,
    scrape: { urls: [`http://127.0.0.1:${targets.port}/${name.split("/")[0]}`] },
    requests: { histogram: "latency_seconds", class_labels: ["route"] },
    resources: [{ name: "cpu", busy_seconds: "process_cpu_seconds_total", servers: 1 }],
    ...more,
  });
  const systems = [
    system("shop/eu", { slos: [{ class: MARKUP, percentile: 0.95, threshold: "80ms", penalty: 0.01 }], cost: 2 }),
    system("api", {
      resources: [{ name: "cpu", busy_seconds: "process_cpu_seconds_total", servers: 1 }, { name: "threads", slots: 10 }],
      slos: [{ class: ROUTES[1], percentile: 0.95, threshold: "4ms" }],
    }),
    ...["search", "batch", "gone", "fading", "ramp", "crawled"].map((name) => system(name)),
    system("pay", pods("pay", 4)),
    system("shop/new", { interval: "1h", window: "100h", horizon: "100h", assess_every: "1h" }),
  ];
  writeFileSync(join(folder, "loadline.yaml"), JSON.stringify({ interval: "100ms", window: "60s", horizon: "30s", systems }));

  const spare = await listen();
  spare.server.close();
  const flags = ["--config.file", join(folder, "loadline.yaml"), "--web.listen-address", `127.0.0.1:${spare.port}`, "--log.level", "error"];
  const daemon = spawn(BINARY, ["run", ...flags], { stdio: ["ignore", "ignore", "inherit"] });
  const proxy = await listen((incoming, response) => {
    if (!incoming.url.startsWith("/tools/loadline/")) return response.writeHead(404).end();
    const options = { host: "127.0.0.1", port: spare.port, path: incoming.url.slice("/tools/loadline".length), method: incoming.method, headers: incoming.headers };
    const outgoing = request(options, (answer) => answer.pipe(response.writeHead(answer.statusCode, answer.headers)));
    return incoming.pipe(outgoing.on("error", () => response.writeHead(502).end()));
  });

  const url = `http://127.0.0.1:${proxy.port}/tools/loadline/`;
  writeFileSync(join(folder, "history.csv"), history());
  writeFileSync(join(folder, "long.csv"), longHistory());
  const states = async () => {
    const { systems } = await (await fetch(`${url}api/v1/systems`)).json();
    return (name) => systems.find((system) => system.name === name);
  };
  return {
    url,
    learned: () => until("the daemon to learn each system", async () => {
      const system = await states();
      if (system("fading").state === "ok") delete pages.fading;
      const expected = { "shop/eu": "ok", search: "saturated", batch: "untrusted", fading: "down", ramp: "ok" };
      return Object.entries(expected).every(([name, state]) => system(name).state === state) && system("api").trusted && system("api").slo_missed;
    }),
    /** The lightest class of `ramp` begins to grow, and fills its core in about 48 s. */
    startRamp: () => (rampStart = performance.now()),
    startTrouble: () => {
      troubleStart = performance.now();
      delete pages.pay3;
    },
    // The stand-in services live in this process, and must go on answering meanwhile.
    report: async (command, history, ...more) => {
      const file = join(folder, `${command}.html`);
      await promisify(execFile)(BINARY, [command, join(folder, history), "--report", file, ...more]);
      return `file://${file}`;
    },
    stop: () => {
      daemon.kill();
      for (const { server } of [targets, proxy]) server.close().closeAllConnections();
      rmSync(folder, { recursive: true });
    },
  };
}
