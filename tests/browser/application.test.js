// Stand-in services that call each other, a daemon that watches them, and its map in Chromium.

import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { tmpdir } from "node:os";
import { delimiter, join } from "node:path";
import { after, before, test } from "node:test";
import { fileURLToPath } from "node:url";
import Ajv from "ajv/dist/2020.js";
import { chromium } from "playwright-core";
import { parse } from "yaml";
import { MARKUP, until } from "./fixtures.js";

const BINARY = process.env.LOADLINE ?? fileURLToPath(new URL("../../target/debug/loadline", import.meta.url));
let browser;

before(async () => {
  const executablePath = process.env.CHROMIUM ?? process.env.PATH.split(delimiter).map((folder) => join(folder, "chromium")).find(existsSync);
  browser = await chromium.launch({ executablePath, args: ["--disable-gpu", "--disable-quic"] });
});
after(() => browser?.close());

/** Runs `check` beside a daemon. Each of `services` has a name, its callers' places and two costs, and passes both classes on. */
async function withApplication(services, interval, check) {
  const [start, totals, knobs] = [performance.now(), [0, 0], { search: 1 }];
  let last = 0;
  const targets = createServer(({ url }, response) => {
    const now = (performance.now() - start) / 1000;
    [1000, 100 * knobs.search].forEach((rate, index) => (totals[index] += rate * (now - last) * (1 + 0.2 * Math.sin(now * (1 + 0.7 * index)))));
    last = now;
    const { costs } = services[Number(url.slice(1))];
    const counts = ["/browse", MARKUP].map((route, index) => `requests_total{route="${route}"} ${Math.floor(totals[index])}`);
    response.end(`${counts.join("\n")}\nprocess_cpu_seconds_total ${totals[0] * costs[0] + totals[1] * costs[1]}\n`);
  }).listen(0, "127.0.0.1");
  const spare = createServer().listen(0, "127.0.0.1");
  await Promise.all([once(targets, "listening"), once(spare, "listening")]);
  const address = `127.0.0.1:${spare.address().port}`;
  spare.close();
  const systems = services.map(({ name, counts = true }, place) => ({
    name,
    calls: services.filter(({ callers }) => callers.includes(place)).map((callee) => callee.name),
    scrape: { urls: [`http://127.0.0.1:${targets.address().port}/${place}`] },
    requests: counts ? { counter: "requests_total", class_labels: ["route"] } : undefined,
    resources: [{ name: "cpu", busy_seconds: "process_cpu_seconds_total", servers: 1 }],
  }));
  const folder = mkdtempSync(join(tmpdir(), "loadline-map-"));
  writeFileSync(join(folder, "loadline.yaml"), JSON.stringify({ interval, window: "120s", horizon: "30s", systems }));
  const daemon = spawn(BINARY, ["run", "--config.file", join(folder, "loadline.yaml"), "--web.listen-address", address, "--log.level", "error"], { stdio: ["ignore", "ignore", "inherit"] });
  const page = await browser.newPage({ viewport: { width: 1280, height: 900 } });
  const complaints = [];
  page.on("pageerror", (error) => complaints.push(error.stack));
  try {
    await check({ url: `http://${address}/`, page, knobs });
    assert.equal(await page.locator("img").count(), 0, "a name became markup");
    for (const width of [1280, 390]) {
      await page.setViewportSize({ width, height: 900 });
      assert.ok(await page.evaluate(() => document.documentElement.scrollWidth <= innerWidth), "the page scrolls sideways");
      if (process.env.SCREENSHOTS) await page.locator("#application").screenshot({ path: join(process.env.SCREENSHOTS, `map-${services.length}-${width}.png`) });
    }
    assert.deepEqual(complaints, []);
  } finally {
    await page.close();
    daemon.kill();
    targets.close().closeAllConnections();
    rmSync(folder, { recursive: true });
  }
}

const SHOP = [
  { name: "gateway", callers: [], costs: [0.0001, 0.0001] },
  { name: "catalog", callers: [0], costs: [0.0002, 0.0005] },
  { name: "cart", callers: [0], costs: [0.0003, 0.0001] },
  { name: "payments", callers: [2], costs: [0.0001, 0.0002] },
  { name: "postgres", callers: [1], costs: [0.0001, 0.003], counts: false },
];

test("a database two calls away sets the limit, fills under a slider, and has the entry's class as its cause", () => withApplication(SHOP, "200ms", async ({ url, page, knobs }) => {
  const limited = 'loadline_application_limited_by{class="<img src=x>",entry="gateway",system="postgres"} 1';
  const metrics = async () => (await fetch(`${url}metrics`)).text();
  await until("the limit", async () => (await metrics()).includes(limited));
  const { plan } = await until("every load", async () => {
    const answer = await (await fetch(`${url}api/v1/application/what-if`, { method: "POST", body: JSON.stringify({ grow: { [MARKUP]: 2 } }) })).json();
    return answer.plan.systems.every(({ load }) => load) && answer;
  });
  const { components } = parse(await (await fetch(`${url}api/v1/openapi.yaml`)).text());
  const fits = new Ajv({ strict: false }).compile({ $ref: "#/components/schemas/Plan", components });
  assert.ok(fits(plan), JSON.stringify(fits.errors));
  const limit = plan.classes.find(({ name }) => name === MARKUP).saturation_rate.value;
  assert.ok(Math.abs(limit / 300 - 1) < 0.15, String(limit));

  await page.goto(url);
  await page.getByLabel(`Factor of ${MARKUP}`).fill("6");
  await page.locator("#map a.bad", { hasText: "postgres" }).waitFor();
  assert.match(await page.locator("#outcome").innerText(), /^It does not fit: postgres needs \d cores, and has 1/);
  await page.reload();
  await page.locator("#map a.bad", { hasText: "postgres" }).waitFor();

  knobs.search = 3.5;
  await until("the cause", async () => (await metrics()).includes(`loadline_alert_cause{cause="${MARKUP} at gateway",origin="postgres"`));
  assert.match((await (await fetch(`${url}api/v1/systems/postgres`)).json()).summary, /<img src=x> at gateway grew/);
}));

test("a hundred systems are drawn apart, at a size that can be read", () => {
  const callers = (place) => (place ? [...new Set([Math.floor((place - 1) / 4), ...(place % 7 ? [] : [Math.floor(place / 6)])])] : []);
  const services = Array.from({ length: 100 }, (_, place) => ({ name: `service-${place}`, callers: callers(place), costs: [0.0001 * (1 + (place % 5)), 0.001] }));
  return withApplication(services, "1s", async ({ url, page }) => {
    await until("a plan", async () => (await (await fetch(`${url}api/v1/application`)).json()).plan.systems.filter((system) => system.callers.length).length === 99);
    await page.goto(url);
    await page.locator("#map a").nth(99).waitFor();
    const boxes = await page.locator("#map a").evaluateAll((links) => links.map((link) => link.getBoundingClientRect().toJSON()));
    const overlap = (a, b) => a.left < b.right - 2 && b.left < a.right - 2 && a.top < b.bottom - 2 && b.top < a.bottom - 2;
    assert.ok(boxes.every((box, index) => box.height >= 15 && !boxes.slice(index + 1).some((other) => overlap(box, other))));
  });
});
