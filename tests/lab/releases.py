#!/usr/bin/env python3
"""Tells two builds of a real server apart under live load, through the CI step in deploy/gates.

Three replicas of stacks/two_builds.js run as v1. Each round adds two canaries beside them: the same build under a new
name, and one whose /login does more hashing. That one times its extra work, which gives the true loss of capacity.
Needs prometheus and node on PATH, PyYAML, and express, express-prom-bundle and prom-client on NODE_PATH.
"""

import argparse
import http.client
import json
import os
import random
import subprocess
import sys
import tempfile
import threading
import time
import urllib.parse
from contextlib import ExitStack
from pathlib import Path

import yaml

sys.dont_write_bytecode = True
HERE = Path(__file__).resolve().parent
sys.path.insert(0, str(HERE / "checks"))
from history import free_port, get

MIX = {"/item": 0.6, "/export": 0.2, "/login": 0.2}


def start(stack, *command, **options):
    process = subprocess.Popen(list(map(str, command)), **options)
    stack.callback(process.wait)
    stack.callback(process.terminate)
    return process


def load(port, stop):
    """Poisson arrivals, on one connection."""
    connection, due = http.client.HTTPConnection("127.0.0.1", port, timeout=10), time.monotonic()
    while not stop.wait(max(0, due - time.monotonic())):
        due = max(due, time.monotonic() - 1) + random.expovariate(args.rate)
        try:
            connection.request("GET", random.choices(list(MIX), list(MIX.values()))[0])
            connection.getresponse().read()
        except (OSError, http.client.HTTPException):
            connection.close()


def replica(stack, port, version, extra):
    start(stack, "node", HERE / "stacks/two_builds.js", port, version, extra)
    stop = threading.Event()
    stack.callback(stop.set)
    threading.Thread(target=load, args=(port, stop), daemon=True).start()


def gate(release):
    """Starts the workflow's own script."""
    workflow = yaml.safe_load((HERE.parent.parent / "deploy/gates/github-actions.yaml").read_text())
    env = {"SYSTEM": "shop", "RELEASE": release, "WAIT": f"{args.seconds}s", "GITHUB_OUTPUT": f"{release}.out"}
    env |= {"PATH": f"{folder / 'bin'}:{os.environ['PATH']}"}
    script = workflow["jobs"]["compare"]["steps"][-1]["run"]
    with open(folder / f"{release}.log", "w") as log:
        return subprocess.Popen(["bash", "-ec", script], cwd=folder, env=env, stdout=log, stderr=log)


def compare(*flags):
    command = [binary, "compare", "--config.file", "loadline.yaml", "--format", "json", *flags]
    said = json.loads(subprocess.run(command, cwd=folder, stdout=subprocess.PIPE, check=False).stdout)
    capacity = said["capacity"] and "{value:.2f} ({low:.2f} to {high:.2f})".format(**said["capacity"])
    return said["verdict"], f"{said['verdict']}, capacity {capacity}, named {said['changed']}"


def true_capacity(port):
    """Over the second half of the round."""
    added, whole = (
        f'rate({name}_cpu_seconds_total{{instance="127.0.0.1:{port}"}}[{args.seconds // 2}s])'
        for name in ("added", "process")
    )
    query = urllib.parse.urlencode({"query": f"1 - {added} / {whole}"})
    return float(json.loads(get(f"{url}/api/v1/query?{query}"))["data"]["result"][0]["value"][1])


parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
parser.add_argument("--binary", default="target/release/loadline")
parser.add_argument("--rounds", type=int, default=3)
parser.add_argument("--seconds", type=int, default=180, help="of each round, and of the time before the first")
parser.add_argument("--rate", type=float, default=30, help="requests a second to each replica")
parser.add_argument("--extra", type=float, default=1, help="the added hashing, as a multiple of the usual")
parser.add_argument("--keep", type=Path, help="a folder for Prometheus's data and the gates' logs")
args = parser.parse_args()
binary, wrong = Path(args.binary).resolve(), 0

with ExitStack() as everything:
    folder = args.keep or Path(everything.enter_context(tempfile.TemporaryDirectory()))
    (folder / "bin").mkdir(parents=True)
    (folder / "bin/loadline").symlink_to(binary)
    ports = [free_port() for _ in range(4 + 2 * args.rounds)]
    url = f"http://127.0.0.1:{ports.pop()}"
    job = {
        "job_name": "shop",
        "scrape_interval": "1s",
        "static_configs": [{"targets": [f"127.0.0.1:{p}" for p in ports]}],
    }
    (folder / "prometheus.yml").write_text(json.dumps({"scrape_configs": [job]}))
    system = {
        "name": "shop",
        "prometheus": {"url": url},
        "requests": {"histogram": "http_request_duration_seconds", "class_labels": ["path"]},
        "resources": [{"name": "cpu", "busy_seconds": "process_cpu_seconds_total", "servers": 1}],
        "release": "version",
    }
    (folder / "loadline.yaml").write_text(json.dumps({"interval": "1s", "systems": [system]}))
    flags = "--config.file=prometheus.yml", "--storage.tsdb.path=data", f"--web.listen-address={url[7:]}"
    start(everything, "prometheus", *flags, cwd=folder, stderr=subprocess.DEVNULL)
    for _ in range(3):
        replica(everything, ports.pop(), "v1", 0)
    time.sleep(args.seconds)
    for number in range(args.rounds):
        with ExitStack() as canaries:
            builds = [(f"same{number}", ports.pop(), 0), (f"more{number}", ports.pop(), args.extra)]
            for release, port, extra in builds:
                replica(canaries, port, release, extra)
            gates = [gate(release) for release, _, _ in builds]
            time.sleep(args.seconds)
            for (release, port, extra), process in zip(builds, gates):
                process.wait()
                gated = (folder / f"{release}.out").read_text().strip()
                verdict, said = compare("--release", release, "--baseline", "v1")
                wrong += ("dearer" in gated) != bool(extra) or (verdict == "dearer") != bool(extra)
                truth = true_capacity(port) if extra else 1
                print(f"{release}: the gate's {gated}; at the end {said}; truly {truth:.2f}", flush=True)
                if number:
                    verdict, said = compare("--release", release, "--baseline", f"same{number - 1}")
                    wrong += verdict == "dearer" and not extra
                    print(f"  in turn, against the last round's one replica: {said}", flush=True)
print(f"{wrong} wrong answers (target: none)")
sys.exit(bool(wrong))
