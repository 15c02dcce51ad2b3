"""What several stacks share."""

import glob
import os
import subprocess
import time
from pathlib import Path

HERE = Path(__file__).parent


def getter(base, paths):
    """A stack's `request`, from each class's path. `{n}` in a path is a random number."""

    async def request(http, name, rng):
        async with http.get(
            base + paths[name].replace("{n}", str(rng.randrange(1, 5000))), raise_for_status=True
        ) as answer:
            await answer.read()

    return request


def server_core():
    """Core 1, as the node_exporter of a one-core machine would show it."""
    ticks = list(
        map(
            int,
            next(line for line in Path("/proc/stat").read_text().splitlines() if line.startswith("cpu1 ")).split()[1:9],
        )
    )
    ticks[1], ticks[3] = 0, ticks[1] + ticks[3]  # the recorder's idle loop is the only niced work
    modes = ["user", "nice", "system", "idle", "iowait", "irq", "softirq", "steal"]
    return "".join(f'node_cpu_seconds_total{{cpu="0",mode="{mode}"}} {n / 100}\n' for mode, n in zip(modes, ticks))


def slow_backend(run):
    """Another service on port 19410, which answers /MILLISECONDS after about that long."""
    run(
        "node",
        "-e",
        "require('http').createServer((q, s) => setTimeout(() => s.end('ok'), q.url.slice(1) * (0.5 + Math.random() * Math.random() * 2)))"
        ".listen(19410, '127.0.0.1')",
        core=0,
    )


def postgresql(run, tmp, sql):
    programs, data = glob.glob("/usr/lib/postgresql/*/bin")[0], tmp / "pg"
    subprocess.run(
        [f"{programs}/initdb", "-A", "trust", data], user="postgres", cwd=tmp, check=True, capture_output=True
    )
    run(
        f"{programs}/postgres",
        "-D",
        data,
        "-p",
        19432,
        "-h",
        "127.0.0.1",
        "-k",
        tmp,
        "-c",
        "synchronous_commit=off",
        "-c",
        "max_parallel_workers_per_gather=0",
        "-c",
        "jit=off",
        user="postgres",
    )
    time.sleep(3)
    subprocess.run(
        [f"{programs}/psql", "-h", "127.0.0.1", "-p", "19432", "-U", "postgres", "-c", sql],
        check=True,
        capture_output=True,
    )


def gunicorn(run, app, *flags, env=None):
    folder, module = os.path.split(app)
    run(
        "gunicorn",
        "--bind",
        "127.0.0.1:19400",
        "--pythonpath",
        folder,
        *flags,
        module,
        env={"PYTHONDONTWRITEBYTECODE": "1", **(env or {})},
    )
