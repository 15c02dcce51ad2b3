#!/usr/bin/env python3
"""How the time of `plan` grows with the systems, and that of `analyze` with the classes. It needs Linux and Prometheus.

  benches/planning.py plan [SYSTEMS...]       25 and 100 by default
  benches/planning.py analyze [CLASSES...]    5 and 50 by default

Times are CPU seconds, which a busy machine hardly moves. Fetching counts the Prometheus's too.
"""
import argparse
import json
import math
import os
import random
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import TextIO

sys.dont_write_bytecode = True
sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "tests/lab/checks"))
from history import get, prometheus

DAY, ROUTES = 86400, 6


def write_tree(file: TextIO, systems: int, now: int) -> None:
    """A tree in which each system calls three. Only what `plan` reads is stored, which makes fetching as cheap as it can be."""
    rng = random.Random(1)
    costs = [[rng.uniform(0.002, 0.012) for _ in range(ROUTES)] for _ in range(systems)]
    sources = [[(rng.randrange(ROUTES), rng.uniform(0.8, 1)) for _ in range(ROUTES)] for _ in range(systems)]
    counts, sums = ([[0.0] * ROUTES for _ in range(systems)] for _ in range(2))
    cpu, last, split = [0.0] * systems, now - 14 * DAY, now - 2 * DAY - 1800
    for t in [*range(last + 900, split, 900), *range(split, now + 1, 60)]:
        mean, lines = (t - last) * 15 * (0.65 + 0.35 * math.cos(2 * math.pi * t / DAY)), []
        served: list[list[float]] = []
        for s in range(systems):
            means = [served[(s - 1) // 3][route] * visits for route, visits in sources[s]] if s else [mean] * ROUTES
            served.append([round(rng.gauss(m, math.sqrt(m) * (0.4 if s else 2))) for m in means])
            work = sum(n * cost for n, cost in zip(served[s], costs[s])) * rng.gauss(1, 0.005)
            cpu[s] += work
            for r, n in enumerate(served[s]):
                counts[s][r] += n
                sums[s][r] += n * costs[s][r] / (1 - (work / (t - last) / 2) ** 2) * rng.gauss(1, 0.02)
                labels = f'{{job="s{s}",route="/{r}"}}'
                lines += [f"http_seconds_count{labels} {counts[s][r]:.0f}", f"http_seconds_sum{labels} {sums[s][r]:.3f}"]
            lines.append(f'cpu_seconds_total{{job="s{s}"}} {cpu[s]:.3f}')
            if s and t % 900 == 0:
                lines.append(f'calls_total{{client="s{(s - 1) // 3}",server="s{s}"}} {sum(counts[s]):.0f}')
        file.write(f" {t}\n".join(lines) + f" {t}\n")
        last = t
    file.write("# EOF\n")


def cpu_seconds(pid: int) -> float:
    fields = Path(f"/proc/{pid}/stat").read_text().rsplit(") ", 1)[1].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def server_seconds(url: str) -> float:
    lines = get(f"{url}/metrics").splitlines()
    return next(float(line.split()[1]) for line in lines if line.startswith("process_cpu_seconds_total"))


def plan(binary: str, sizes: list[int]) -> None:
    now = int(time.time()) // 900 * 900
    with prometheus(write=lambda file: write_tree(file, max(sizes), now)) as url, tempfile.TemporaryDirectory() as tmp:
        for size in sizes:
            jobs = '{job=~"' + "|".join(f"s{s}" for s in range(size)) + '"}'
            system = {"name": "tree", "prometheus": {"url": url}, "for_each": ["job"],
                      "requests": {"histogram": "http_seconds" + jobs, "class_labels": ["route"]},
                      "resources": [{"name": "cpu", "busy_seconds": "cpu_seconds_total" + jobs, "servers": 2}]}
            graph = {"prometheus": {"url": url}, "counter": "calls_total", "caller": "client", "callee": "server"}
            Path(tmp, "config.yaml").write_text(json.dumps({"interval": "60s", "graph": graph, "systems": [system]}))
            command = [binary, "plan", "--config.file", f"{tmp}/config.yaml", "--to", str(now), "--format", "json", "--log.level", "debug"]
            before, fetching = server_seconds(url), math.nan
            with open(f"{tmp}/plan.json", "w") as out:
                run = subprocess.Popen(command, stdout=out, stderr=subprocess.PIPE, text=True)
                for line in run.stderr or []:
                    fetching = cpu_seconds(run.pid) if "the history is read" in line else fetching
                usage = os.wait4(run.pid, 0)[2]
            server, own = server_seconds(url) - before, usage.ru_utime + usage.ru_stime
            known = sum(system["load"] is not None for system in json.loads(Path(tmp, "plan.json").read_text())["systems"])
            print(f"plan, {size} systems ({known} with a load): {server + own:.1f} s, of which fetching is {server + fetching:.1f} s; "
                  f"{(server + own) / (server + fetching):.2f} times the fetch, {(server + own) / size * 1e3:.0f} ms a system, {usage.ru_maxrss / 1024:.0f} MB")


def write_bursts(file: TextIO, classes: int) -> None:
    """One core at about 45%, with bursts of twice the traffic."""
    rng, burst = random.Random(1), False
    costs = [0.002 + 0.008 * c / classes for c in range(classes)]
    file.write("time,utilization:cpu" + "".join(f",throughput:c{c},latency:c{c}" for c in range(classes)) + "\n")
    for t in range(1, 1441):
        burst = rng.random() < (0.8 if burst else 0.04)
        mean = 300 / classes * (1.8 if burst else 1)
        counts = [max(1, round(rng.gauss(mean, math.sqrt(mean)))) for _ in costs]
        busy = sum(n * cost for n, cost in zip(counts, costs)) / 5 * rng.gauss(1, 0.01)
        cells = (f",{n / 5},{cost / (1 - min(busy, 0.9)) * rng.gauss(1, 0.05):.6f}" for n, cost in zip(counts, costs))
        file.write(f"{1790000000 + 5 * t},{busy:.4f}{''.join(cells)}\n")
    file.flush()


def analyze(binary: str, sizes: list[int]) -> None:
    times = []
    for size in sizes:
        with tempfile.NamedTemporaryFile("w", suffix=".csv") as file:
            write_bursts(file.file, size)  # type: ignore[arg-type]
            command = [binary, "analyze", file.name, "--slo", "all:p95:300ms", "--max-classes", str(max(size, 2))]
            usage = os.wait4(subprocess.Popen(command, stdout=subprocess.DEVNULL).pid, 0)[2]
        times.append(usage.ru_utime + usage.ru_stime)
        print(f"analyze, {size} classes: {times[-1]:.2f} s, {times[-1] / times[0]:.1f} times as long for {size / sizes[0]:.0f} times the classes")


parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
parser.add_argument("part", choices=["plan", "analyze"])
parser.add_argument("sizes", nargs="*", type=int)
parser.add_argument("--binary", default="target/release/loadline")
args = parser.parse_args()
if args.part == "plan":
    plan(args.binary, args.sizes or [25, 100])
else:
    analyze(args.binary, args.sizes or [5, 50])
