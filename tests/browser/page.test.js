// Drives the page in Chromium. With SCREENSHOTS set to a folder, every view is also saved there.

import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";
import { after, before, test } from "node:test";
import { chromium } from "playwright-core";
import { CLOSER, CULPRIT, MARKUP, ROUTES, start, until } from "./fixtures.js";

const WIDE = { viewport: { width: 1280, height: 900 }, colorScheme: "light" };
const PHONE = { viewport: { width: 390, height: 740 }, colorScheme: "dark" };
const SHOP = "#/?system=shop%2Feu";
let world;
let browser;

before(async () => {
  const executablePath = process.env.CHROMIUM ?? process.env.PATH.split(delimiter).map((folder) => join(folder, "chromium")).find(existsSync);
  browser = await chromium.launch({ executablePath, args: ["--disable-gpu", "--disable-quic"] });
  world = await start();
  await world.learned();
});
after(() => Promise.all([world?.stop(), browser?.close()]));

/** In the page: the text of each cell, field and list that is wider than its box. */
function cramped() {
  const pen = new OffscreenCanvas(1, 1).getContext("2d");
  const boxes = [...document.querySelectorAll("tbody th, td, .tile, select, input[type=number]")].filter((box) => box.checkVisibility() && !box.closest(".chart"));
  const text = (box) => box.value ?? box.textContent;
  return boxes.filter((box) => {
    pen.font = getComputedStyle(box).font;
    return box.matches("select") ? pen.measureText(box.value).width > box.clientWidth - 30 : box.scrollWidth > box.clientWidth + 1;
  }).map(text);
}

/** Runs `check` on a view, then holds it to what every view must do. */
async function visit(name, url, screen, check) {
  const page = await browser.newPage(screen);
  const complaints = [];
  page.on("console", (message) => ["error", "warning"].includes(message.type()) && !message.location().url.endsWith("/what-if") && complaints.push(message.text()));
  page.on("pageerror", (error) => complaints.push(error.stack));
  page.on("request", (request) => request.url().startsWith(url.split("#")[0]) || complaints.push(`fetched ${request.url()}`));
  try {
    await page.goto(url);
    await page.locator("h1:not(:empty)").first().waitFor();
    await check(page);
    assert.equal(await page.locator("img").count(), 0, "a name became markup");
    assert.ok(await page.evaluate(() => document.documentElement.scrollWidth <= innerWidth), "the page scrolls sideways");
    assert.deepEqual(await page.evaluate(cramped), [], "text is cut off, or runs into its neighbour");
    assert.doesNotMatch(await page.locator("body").innerText(), /\b(NaN|undefined|null|Infinity)\b/);
  } finally {
    if (process.env.SCREENSHOTS) await page.screenshot({ path: join(process.env.SCREENSHOTS, `${name}-${screen.viewport.width}.png`), fullPage: true });
    await page.close();
    assert.deepEqual(complaints, []);
  }
}

/** Waits until each chart has coloured pixels, which axes and grids do not have. */
async function drawn(page, ...panels) {
  for (const panel of panels) {
    await until(`the ${panel} chart`, () => page.locator(`#${panel} canvas`).evaluate((canvas) => {
      const copy = new OffscreenCanvas(canvas.width, canvas.height).getContext("2d");
      copy.drawImage(canvas, 0, 0);
      const { data } = copy.getImageData(0, 0, canvas.width, canvas.height);
      return data.filter((red, at) => at % 4 === 0 && data[at + 3] > 200 && Math.abs(red - data[at + 2]) > 80).length > 200;
    }));
  }
}

const says = (page, selector, pattern) => page.locator(selector).filter({ hasText: pattern }).first().waitFor();

for (const screen of [WIDE, PHONE]) {
  const at = `at ${screen.viewport.width} px`;

  test(`the fleet is listed worst first and can be filtered, ${at}`, () => visit("fleet", world.url, screen, async (page) => {
    const names = () => page.locator("#fleet a").allInnerTexts();
    assert.deepEqual((await names()).slice(0, 2), ["search", "api"]);
    await page.fill("#filter", "SHOP/E");
    assert.deepEqual(await names(), ["shop/eu"]);
    await page.fill("#filter", "");
  }));

  test(`a system's charts draw and its class names stay text, ${at}`, () => visit("system", world.url + SHOP, screen, async (page) => {
    await drawn(page, "load", "latency", "region", "slow");
    assert.doesNotMatch(await page.locator("main").innerText(), /MMPP|knee/);
    await page.click("#theory summary");
    await drawn(page, "distribution");
    await says(page, "#summary", /^cpu is at \d+%/);
    for (const panel of ["#costs", "#load", "#what-if", "#objectives"]) await says(page, panel, MARKUP);
  }));

  test(`twenty long routes and a pool fit, with the action first, ${at}`, () => visit("long", `${world.url}#/?system=api`, screen, async (page) => {
    await drawn(page, "load", "latency", "region", "slow");
    await says(page, ".kicker .bad", "SLO missed");
    await says(page, "#summary + #action", /^(Add|Limit) /);
    await says(page, "#resources", "10 slots");
    await says(page, ".tile", /Room to grow\s*none/);
    assert.doesNotMatch(await page.locator("main").innerText(), /organizations/);
    assert.ok(await page.evaluate(() => document.documentElement.scrollHeight) < 7000, "the page is too long");
    await page.click("#costs summary");
    assert.equal(await page.locator("#costs tbody tr:visible").count(), ROUTES.length);
  }));

  test(`a shared link opens with its what-if in words, and names what it cannot apply, ${at}`, () => {
    const changes = new URLSearchParams({ system: "api", traffic: 3, [`rate:${ROUTES[4]}`]: 1000, "rate:/retired": 5, "replicas:cpu": "many" });
    return visit("link", `${world.url}#/?${changes}`, screen, async (page) => {
      await says(page, "#scenario .question", /^What if GET …\/members were at 1,000\sreq\/s \(now [\d.]+\) and all other traffic were 3 times as high\?$/);
      await says(page, "#scenario .answer", "would be overloaded");
      await says(page, "#scenario", "This system has no class “/retired”");
      await says(page, "#scenario", "“many” is not a value");
      await says(page, "#figures", /overloaded/);
      const top = (selector) => page.locator(selector).evaluate((node) => node.getBoundingClientRect().top);
      assert.ok(await top("#scenario") < await top("#summary"));
    });
  });

  test(`with more replicas, each load is the same in its bar and in the table, ${at}`, () => visit("replicas", `${world.url}#/?system=api&replicas:cpu=4`, screen, async (page) => {
    await says(page, "#figures", "Load on");
    const [bars, table] = await page.evaluate(() => {
      const rows = [...document.querySelectorAll("#figures tr")].filter((row) => row.textContent.startsWith("Load on"));
      const figures = (nodes) => nodes.map((node) => parseFloat(node.textContent));
      return [figures([...document.querySelectorAll(".load-bar.asked strong")]), figures(rows.map((row) => row.lastElementChild))];
    });
    assert.ok(bars.length === 2 && bars.every((load, index) => Math.abs(load - table[index]) <= 0.05 * load + 1), `${bars} and ${table}`);
  }));

  test(`a system whose source is down keeps its history and promises nothing, ${at}`, () => visit("down", `${world.url}#/?system=fading`, screen, async (page) => {
    await drawn(page, "load");
    await says(page, ".tile", /Last load on cpu\s*\d\d%/);
    await says(page, ".tile", "Unreadable for");
    assert.doesNotMatch(await page.locator("main").innerText(), /room/i);
  }));

  test(`a view with nothing to draw says why, ${at}`, async () => {
    const open = (name, check) => visit(name.replace("/", "-"), `${world.url}#/?system=${encodeURIComponent(name)}`, screen, check);
    await open("gone", (page) => says(page, ".notice", "503"));
    await open("shop/new", (page) => says(page, ".notice", /samples|not been read/));
    await open("batch", (page) => says(page, "main", "does not explain utilization"));
    await open("search", async (page) => {
      await says(page, "#summary", "saturated");
      await says(page, "#region", "needs two classes");
    });
  });

  test(`reports are whole in one file, ${at}`, async () => {
    await visit("backtest", await world.report("backtest", "history.csv"), screen, async (page) => {
      await drawn(page, "timeline", "load");
      await says(page, "h1", /would have warned of [1-9] of [1-9] overloads?, /);
    });
    await visit("analyze", await world.report("analyze", "history.csv", "--traffic", "2", "--slo", "all:p95:1s"), screen, async (page) => {
      await drawn(page, "load", "latency", "region");
      await says(page, "main > #asked:first-child", /^What if all traffic were 2 times as high\?cpu would be/);
      await says(page, "#asked", CLOSER);
      await page.locator('input[name="traffic"]').fill("2");
      await says(page, "#figures", "read off the curve");
    });
    await visit("long-backtest", await world.report("backtest", "long.csv", "--slo", `${ROUTES[0]}:p95:2s`, "--replicas", "6"), screen, async (page) => {
      await says(page, "h1", "1 SLO could not be scored");
      await says(page, "#autoscaling", "The budget of overload is 0.1% of the time");
      await page.click("#alerts summary");
      await says(page, ".tile", "Room at the daily peak");
    });
  });
}

test("a slider moved by keyboard changes the prediction, and the address shares it", async () => {
  let address;
  await visit("what-if", world.url + SHOP, WIDE, async (page) => {
    await page.locator(`input[name="rate:${MARKUP}"]`).press("End");
    await says(page, "#verdict", "cpu would be overloaded");
    await says(page, "#figures", "overloaded");
    address = await until("the address to change", () => page.url().includes("rate") && page.url());
  });
  await visit("shared", address, PHONE, async (page) => {
    await says(page, "#verdict", "cpu would be overloaded");
    await page.locator('input[name="replicas:cpu"]').press("ArrowRight");
    await says(page, "#verdict", /cpu would be at \d\d%/);
    await page.locator("#figures:not([aria-busy])").filter({ hasNotText: "overloaded" }).waitFor();
  });
});

test("a typed value goes past the slider's end, and outlasts a refresh", () => visit("typed", world.url + SHOP, WIDE, async (page) => {
  const [field, slider] = [page.getByRole("spinbutton", { name: "/browse req/s" }), page.locator('input[name="rate:/browse"]')];
  assert.ok(Number(await slider.getAttribute("max")) >= 3 * Number(await field.inputValue()));
  await field.fill("");
  await field.pressSequentially("50000", { delay: 600 });
  await says(page, "#verdict", /overloaded, at 5\d\d%/);
  assert.deepEqual([await field.inputValue(), await slider.inputValue()], ["50000", "50000"]);
  await field.fill("-1");
  assert.equal(await field.getAttribute("aria-invalid"), "true");
  await says(page, "#verdict", "Move a slider");
  await page.getByRole("spinbutton", { name: "cpu replicas" }).fill("99999999");
  await says(page, "#verdict", "This has no answer");
  await page.getByRole("button", { name: "Reset" }).click();
}));

test("a link with only an unknown route answers nothing", () => visit("unknown", `${world.url + SHOP}&rate:/nope=9`, WIDE, async (page) => {
  await says(page, "#scenario", "This system has no class “/nope”");
  assert.doesNotMatch(await page.locator("main").innerText(), /would be/);
}));

/** In the page: what each part says of saturation, at one instant. */
function story() {
  const text = (node) => node?.textContent.replaceAll("\u00a0", " ") ?? "";
  const tile = [...document.querySelectorAll(".tile")].find((one) => text(one).startsWith("Saturates in"));
  return {
    state: text(document.querySelector(".kicker .badge")),
    sentence: `${text(document.querySelector("#summary"))} ${text(document.querySelector(".lead"))}`,
    action: text(document.querySelector("#action")),
    time: text(tile?.querySelector("strong")),
    chance: Number(/([\d.]+)% chance/.exec(text(tile))?.[1]),
    peak: Number(/peaks at (\d+)%/.exec(document.querySelector("#load .chart")?.ariaLabel)?.[1]),
    first: text(document.querySelector("#costs tbody th")),
  };
}

test("an open page tells one story all along a ramp, and unfolds the class that grows", () => visit("ramp", `${world.url}#/?system=ramp`, WIDE, async (page) => {
  await says(page, "#costs summary", "4 more classes");
  assert.doesNotMatch(String(await page.locator("#costs, #load, #what-if").allInnerTexts()), new RegExp(CULPRIT));
  world.startRamp();
  const stories = new Map();
  await until("the ramp to saturate", async () => {
    const told = await page.evaluate(story);
    stories.set(JSON.stringify(told), told);
    if (process.env.SCREENSHOTS && /^\d/.test(told.time)) await page.screenshot({ path: join(process.env.SCREENSHOTS, "warning.png") });
    return told.state === "Saturated";
  });
  const warnings = [...stories.values()].filter(({ state }) => state === "At risk");
  assert.ok(warnings.filter(({ sentence }) => sentence.includes("saturates in about")).length >= 2, [...stories.keys()].join("\n"));
  for (const [shown, { state, sentence, action, time, chance, peak, first }] of stories) {
    const said = /saturates in about ([\d.]+ m?s)/.exec(sentence)?.[1];
    if (said) assert.equal(time, said, shown);
    if (/^\d/.test(time)) assert.ok(chance >= 50 && peak >= 100, shown);
    if (time === "not foreseen") assert.ok(chance <= 50 && peak <= 100, shown);
    if (state === "At risk" || state === "Saturated") assert.ok(action && first === CULPRIT, shown);
  }
  await says(page, "#load .u-legend", CULPRIT);
  await page.locator(`input[name="rate:${CULPRIT}"]`).waitFor({ state: "visible" });
}));

test("failures, sick replicas and unexplained load are shown as such", async () => {
  world.startTrouble();
  for (const screen of [WIDE, PHONE]) {
    await visit("failing", `${world.url}#/?system=pay`, screen, async (page) => {
      await says(page, ".kicker .bad", "Failing");
      await says(page, ".tile", /Requests not served\s*[23]\d%/);
      await says(page, "#failures tbody tr", /^\/pay/);
      await says(page, ".tile", /Replicas not read\s*1 of 4/);
      await says(page, ".tile", /(Stuck|Hot) replica/);
    });
    await visit("unexplained", `${world.url}#/?system=crawled`, screen, async (page) => {
      await says(page, ".tile", /Load on cpu\s*[6-9]\d%.*is not explained/);
      await says(page, "#load .u-legend", "unexplained");
      await says(page, "#action", /\w/);
    });
  }
});

test("the theme follows the system until the button changes it", () => visit("theme", world.url + SHOP, PHONE, async (page) => {
  const background = () => page.evaluate(() => getComputedStyle(document.body).backgroundColor);
  const dark = await background();
  await page.click("#theme");
  assert.notEqual(await background(), dark);
  await drawn(page, "load");
}));
