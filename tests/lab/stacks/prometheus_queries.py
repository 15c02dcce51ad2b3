"""Prometheus answering queries on one core. The CPU is the limit, and its garbage collector takes a share."""

import random
import subprocess

from parts import getter

T0, QUERY = 1_700_000_000, "query=sum by (shop) (rate(shop_orders_total[5m]))"
CPU_BOUND = True
MIX = {"/api/v1/labels": 0.60, "/api/v1/query": 0.33, "/api/v1/query_range": 0.07}
TARGETS = {"app": "http://127.0.0.1:19400/metrics"}
request = getter(
    "http://127.0.0.1:19400",
    {
        name: name + query
        for name, query in zip(MIX, ("", f"?{QUERY}&time={T0 + 3600}", f"?{QUERY}&start={T0}&end={T0 + 7200}&step=15"))
    },
)


def start(run, tmp):
    rows = (
        f'shop_orders_total{{shop="s{s % 12}",till="t{s}"}} {5 * i + random.randint(0, 4)} {T0 + 15 * i}\n'
        for s in range(200)
        for i in range(480)
    )
    (tmp / "in.om").write_text("".join(rows) + "# EOF\n")
    subprocess.run(
        ["promtool", "tsdb", "create-blocks-from", "openmetrics", tmp / "in.om", tmp / "db"],
        check=True,
        capture_output=True,
    )
    (tmp / "p.yml").write_text("scrape_configs: []\n")
    run(
        "prometheus",
        "--config.file=p.yml",
        "--storage.tsdb.path=db",
        "--storage.tsdb.retention.time=20y",
        "--web.listen-address=127.0.0.1:19400",
    )
