#!/usr/bin/env python3
"""Times loadline's solver beside Octave's queueing package and LINE, on the same models in one run.

usage: benches/solver/compare.py

Needs cargo, Debian's octave-queueing, and `pip install line-solver`. Only the solve is timed. The programs take
turns for several rounds and each keeps its best, so that a busy moment does not favour one. Exits with 1 if their
answers differ.
"""

import importlib
import json
import math
import re
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

HERE = Path(__file__).resolve().parent
MODELS = json.loads((HERE / "models.json").read_text())
ROUNDS = 3
SECONDS = {"ns": 1e-9, "µs": 1e-6, "ms": 1e-3, "s": 1.0}


@dataclass(frozen=True)
class Timing:
    """One program's time for one problem, and its answer."""

    problem: str
    program: str
    seconds: float
    answer: float


def output(*command: str) -> str:
    return subprocess.run(command, cwd=HERE, check=True, stdout=subprocess.PIPE, text=True).stdout


def loadline() -> list[Timing]:
    bench = ["cargo", "bench", "--quiet", "--features", "internals", "--bench", "solver", "--"]
    text = output(*bench, "exact_mva|mmpp_mean", "--measurement-time", "2", "--color", "never")
    answers = re.findall(r"answers (\S+) (\S+)", text)[0]
    times = re.findall(r"(\w+)\s+time:\s+\[\S+ \S+ (\S+) (\S+) ", text)
    return [
        Timing(problem, "loadline", float(value) * SECONDS[unit], float(answer))
        for (problem, value, unit), answer in zip(times, answers, strict=True)
    ]


def octave() -> list[Timing]:
    demands = "; ".join(" ".join(map(str, row)) for row in MODELS["demands"])
    script = f"""
        warning('off', 'all'); pkg load queueing;
        S = [{demands}]; V = ones(size(S)); m = ones(1, columns(S));
        Z = {MODELS["think_time"]} * ones(1, rows(S));
        qncmmva(ones(1, rows(S)), S, V, m, Z);
        tic; [U, R, Q, X] = qncmmva({MODELS["population"]} * ones(1, rows(S)), S, V, m, Z);
        printf('%.17g %.17g', toc, X(1, 1));"""
    seconds, answer = map(float, output("octave-cli", "--no-history", "--eval", script).split())
    return [Timing("exact_mva", "Octave", seconds, answer)]


def timed(problem: str, solve: Callable[[], float], repeats: int) -> Timing:
    answer = solve()
    start = time.perf_counter()
    for _ in range(repeats):
        solve()
    return Timing(problem, "LINE", (time.perf_counter() - start) / repeats, answer)


def line() -> list[Timing]:
    # LINE ships no type annotations.
    mva = importlib.import_module("line_solver.api.pfqn").pfqn_mva
    map_m1 = importlib.import_module("line_solver.api.qsys").qsys_mapm1
    demands = np.array(MODELS["demands"]).T
    users, think = (np.full(demands.shape[1], MODELS[key]) for key in ("population", "think_time"))
    arrivals = np.diag(np.array(MODELS["mmpp"]["rates"], dtype=float))
    hidden = np.array(MODELS["mmpp"]["generator"]) - arrivals
    return [
        timed("exact_mva", lambda: float(np.ravel(mva(demands, users, think)[0])[0]), 1),
        timed("mmpp_mean", lambda: float(map_m1(hidden, arrivals, MODELS["service_rate"]).meanQueueLength), 20),
    ]


def main() -> int:
    timings = [timing for _ in range(ROUNDS) for run in (loadline, octave, line) for timing in run()]
    slowest_first = sorted(timings, key=lambda timing: -timing.seconds)
    best = {(timing.problem, timing.program): timing for timing in slowest_first}
    agree = True
    print("| Problem | Program | Time | Times loadline's | Answer |\n|---|---|---|---|---|")
    for (problem, program), timing in sorted(best.items()):
        ours = best[problem, "loadline"]
        agree &= math.isclose(timing.answer, ours.answer, rel_tol=1e-6)
        figures = f"{timing.seconds * 1e3:.4g} ms | {timing.seconds / ours.seconds:.0f} | {timing.answer:.8g}"
        print(f"| {problem} | {program} | {figures} |")
    return 0 if agree else 1


if __name__ == "__main__":
    sys.exit(main())
