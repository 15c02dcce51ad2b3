// An Express service for ../releases.py: node two_builds.js PORT VERSION EXTRA. /login does EXTRA times its hashing again.
const { pbkdf2Sync } = require("crypto");
const { gzipSync } = require("zlib");
const client = require("prom-client");
const [port, version, extra] = process.argv.slice(2);
const app = require("express")();
app.use(require("express-prom-bundle")({ includePath: true, customLabels: { version } }));

const cpu = () => (process.cpuUsage().user + process.cpuUsage().system) / 1e6;
new client.Gauge({ name: "process_cpu_seconds_total", help: "CPU time.", collect() { this.set(cpu()); } });
// The truth, which loadline is not shown.
const added = new client.Counter({ name: "added_cpu_seconds_total", help: "CPU time of the extra hashing." });
const items = Array.from({ length: 300 }, (_, id) => ({ id, name: Math.random().toString(36) }));
const hash = (times) => pbkdf2Sync("password", "salt", Math.round(times * 8000), 32, "sha256");

app.get("/item", (_, response) => response.json(items.slice(0, 20)));
app.get("/export", (_, response) => response.end(gzipSync(JSON.stringify(items))));
app.get("/login", (_, response) => {
  hash(1);
  if (Number(extra) > 0) {
    const before = cpu();
    hash(Number(extra));
    added.inc(cpu() - before);
  }
  response.end();
});
app.listen(Number(port), "127.0.0.1");
