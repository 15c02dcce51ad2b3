"""Caddy compressing files in a control group limited to 0.4 of a core, as in a container. The limit throttles it in periods of 100 ms."""

import random
from pathlib import Path

GROUP = Path("/sys/fs/cgroup/cpu/loadline-lab")
CPU_BOUND = True
MIX = {"srv0": 0.70, "srv1": 0.25, "srv2": 0.05}
pids = []


def cadvisor():
    stat = dict(line.split() for line in (GROUP / "cpu.stat").read_text().splitlines())
    ticks = sum(map(int, Path(f"/proc/{pids[0]}/stat").read_text().split()[13:15]))
    values = {
        "cpu_usage_seconds_total": ticks / 100,
        "cpu_cfs_periods_total": stat["nr_periods"],
        "cpu_cfs_throttled_periods_total": stat["nr_throttled"],
        "cpu_cfs_throttled_seconds_total": int(stat["throttled_time"]) / 1e9,
        "spec_cpu_quota": 40000,
        "spec_cpu_period": 100000,
    }
    return "".join(f'container_{name}{{name="caddy"}} {value}\n' for name, value in values.items())


TARGETS = {"app": "http://127.0.0.1:19409/metrics", "cadvisor": cadvisor}


async def request(http, name, rng):
    async with http.get(f"http://127.0.0.1:1940{name[-1]}/{name}.txt", raise_for_status=True) as answer:
        await answer.read()


def start(run, tmp):
    words = ["".join(random.choices("etaoinshrdlu", k=random.randint(2, 9))) for _ in range(5000)]
    for name, n in zip(MIX, (100, 12_000, 90_000)):
        (tmp / f"{name}.txt").write_text(" ".join(random.choices(words, k=n)))
    sites = "".join(
        f"http://127.0.0.1:1940{i} {{\n bind 127.0.0.1\n root * {tmp}\n encode gzip\n file_server\n}}\n"
        for i in range(3)
    )
    (tmp / "Caddyfile").write_text("{\n admin 127.0.0.1:19409\n auto_https off\n servers {\n metrics\n }\n}\n" + sites)
    pids.append(
        run(
            "caddy",
            "run",
            "--config",
            "Caddyfile",
            env=dict.fromkeys(("HOME", "XDG_CONFIG_HOME", "XDG_DATA_HOME"), str(tmp)),
        ).pid
    )
    GROUP.mkdir(exist_ok=True)
    (GROUP / "cpu.cfs_quota_us").write_text("40000")
    (GROUP / "cpu.shares").write_text("30000")
    (GROUP / "cgroup.procs").write_text(str(pids[0]))


def stop():
    GROUP.rmdir()
