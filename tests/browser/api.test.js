// Holds the OpenAPI file to a real daemon's answers: every field is described, and every described one is there.

import assert from "node:assert/strict";
import { after, before, test } from "node:test";
import { Validator } from "@seriousme/openapi-schema-validator";
import Ajv from "ajv/dist/2020.js";
import { parse } from "yaml";
import { MARKUP, start } from "./fixtures.js";

let world, description, ajv;

/** A copy in which every reference to an object forbids fields that are not described. */
function closed(schema) {
  if (Array.isArray(schema)) return schema.map(closed);
  if (typeof schema !== "object" || schema === null) return schema;
  const entries = Object.entries(schema).map(([key, value]) => [key, key === "allOf" ? value : closed(value)]);
  return { ...Object.fromEntries(entries), ...(schema.$ref && { unevaluatedProperties: false }) };
}

function assertFits(schema, value) {
  const fits = ajv.compile({ ...closed(schema), unevaluatedProperties: false, components: closed(description.components) });
  assert.ok(fits(value), ajv.errorsText(fits.errors));
}

async function call(path, name, body) {
  const method = body === undefined ? "get" : "post";
  const response = await fetch(world.url + path.slice(1).replace("{name}", encodeURIComponent(name)), { method, body: JSON.stringify(body) });
  const described = description.paths[path][method].responses[response.status];
  assert.ok(described, `HTTP ${response.status} is not described`);
  const answer = await response.json();
  assertFits((described.$ref ? description.components.responses.Error : described).content["application/json"].schema, answer);
  return { status: response.status, answer };
}

before(async () => {
  world = await start();
  await world.learned();
  description = parse(await (await fetch(`${world.url}api/v1/openapi.yaml`)).text());
  ajv = new Ajv({ strict: false });
});
after(() => world?.stop());

test("the description is valid OpenAPI", async () => {
  assert.deepEqual(await new Validator().validate(structuredClone(description)), { valid: true });
});

test("a field that is not described is noticed", () => {
  assert.throws(() => assertFits({ $ref: "#/components/schemas/Range" }, { value: 1, low: 1, high: 1, middle: 1 }));
});

test("systems in every state fit their description", async () => {
  const { answer: { systems } } = await call("/api/v1/systems");
  assert.equal(new Set(systems.map(({ state }) => state)).size >= 4, true);
  for (const { name } of systems) assert.equal((await call("/api/v1/systems/{name}", name)).status, 200);
  assert.equal((await call("/api/v1/systems/{name}", "nobody")).status, 404);
});

test("what-ifs and their refusals fit their description", async () => {
  const everything = {
    traffic: 1, rates: { [MARKUP]: 600 }, populations: {}, remove: ["/browse"],
    scale_demands: [{ class: MARKUP, resource: "cpu", factor: 2 }], move_demands: [{ class: MARKUP, from: "cpu", to: "cpu" }],
    servers: { cpu: 2 }, speed: { cpu: 2 }, replicas: { cpu: 2 },
  };
  assert.deepEqual(Object.keys(everything), Object.keys(description.components.schemas.WhatIf.properties));
  assertFits({ $ref: "#/components/schemas/WhatIf" }, everything);
  const whatIf = (name, body) => call("/api/v1/systems/{name}/what-if", name, body);
  const { answer: { after } } = await whatIf("shop/eu", everything);
  assert.ok(Math.abs(after.resources[0].load.value - 0.245) < 0.05, JSON.stringify(after.resources));
  assert.equal((await whatIf("shop/eu", { traffic: 9 })).answer.after.stable, false);
  const refusals = [["shop/eu", { rate: 1 }], ["nobody", {}], ["gone", {}], ["shop/eu", { remove: ["nothing"] }]];
  assert.deepEqual(await Promise.all(refusals.map(async (refusal) => (await whatIf(...refusal)).status)), [400, 404, 409, 422]);
});
