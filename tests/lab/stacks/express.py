"""Express on one Node.js event loop, with express-prom-bundle. The CPU is the limit. The handlers' timer misses the queue."""

from parts import HERE, getter

CPU_BOUND = True
MIX = {"/item/:id": 0.70, "/search": 0.25, "/export": 0.05}
TARGETS = {"app": "http://127.0.0.1:19400/metrics"}
request = getter("http://127.0.0.1:19400", {"/item/:id": "/item/{n}", "/search": "/search?q={n}", "/export": "/export"})


def start(run, tmp):
    run("node", HERE / "express.js")
