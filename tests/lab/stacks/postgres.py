"""Express with a pool of 10 connections to PostgreSQL on another core, which the job `node` shows. The database's CPU is the limit."""

from parts import HERE, getter, postgresql

CPU_BOUND = True
MIX = {"/order/:id": 0.70, "/customer/:id": 0.25, "/sales": 0.05}
TARGETS = {"app": "http://127.0.0.1:19400/metrics"}
request = getter("http://127.0.0.1:19400", {name: name.replace(":id", "{n}") for name in MIX})
TABLES = """create table orders as select i id, i % 5000 customer, i % 37 shop, random() * 100 total from generate_series(1, 150000) i;
create index on orders (id); create table stock as select 1 id, 0 sold; analyze"""


def start(run, tmp):
    postgresql(run, tmp, TABLES)
    run("node", HERE / "orders.js", core=0)
