"""Express and PostgreSQL, where two routes hold one row's lock while they wait on another service. No metric shows the lock, which is the limit."""

from parts import HERE, getter, postgresql, slow_backend
from postgres import TABLES

MIX = {"/order/:id": 0.6, "/reserve": 0.3, "/pay": 0.1}
TARGETS = {"app": "http://127.0.0.1:19400/metrics"}
request = getter("http://127.0.0.1:19400", {name: name.replace(":id", "{n}") for name in MIX})


def start(run, tmp):
    slow_backend(run)
    postgresql(run, tmp, TABLES)
    run("node", HERE / "orders.js", env={"POOL": "40"})
