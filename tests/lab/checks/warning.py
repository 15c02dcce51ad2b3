"""Early-warning scenarios and their scoring, with the alert rules that people use today as baselines."""

import csv
import math
import random

DEMANDS = {"browse": 0.010, "download": 0.160}
MINUTE = 60


def poisson(rng, mean):
    if mean > 50:
        return max(0, round(rng.gauss(mean, math.sqrt(mean))))
    n, t = 0, rng.expovariate(1)
    while t < mean:
        n, t = n + 1, t + rng.expovariate(1)
    return n


def scenario(trace, first_day, days, saturating_share, seed, shape=lambda minute: 1):
    """A real per-minute trace drives a two-class server that is overloaded for `saturating_share` of the time.

    The heavy class's share wanders and rises with the crowd. `shape` multiplies each minute's traffic. Returns rows of
    (time, browse rate, download rate, measured utilization, true offered load).
    """
    rng = random.Random(seed)
    with open(trace) as file:
        rows = [(int(float(t)), float(n)) for t, n in list(csv.reader(file))[1:]]
    rows = [(t, n * shape(i)) for i, (t, n) in enumerate(rows[first_day * 1440 : (first_day + days) * 1440])]
    typical = sorted(n for _, n in rows)[len(rows) // 2]
    wander, mix = 0.0, []
    for _, n in rows:
        wander = 0.998 * wander + rng.gauss(0, 0.015)
        mix.append(min(0.5, 0.1 * math.exp(wander) * (max(n, 1) / typical) ** 0.2))
    work = [n * ((1 - h) * DEMANDS["browse"] + h * DEMANDS["download"]) for (_, n), h in zip(rows, mix)]
    scale = 0.98 / sorted(work)[int(len(work) * (1 - saturating_share))]
    out = []
    for (t, n), h, w in zip(rows, mix, work):
        a, b = poisson(rng, n * scale * (1 - h) * MINUTE), poisson(rng, n * scale * h * MINUTE)
        busy = sum(rng.gammavariate(k, d) for k, d in zip((a, b), DEMANDS.values()) if k) / MINUTE + 0.02
        out.append((t, a / MINUTE, b / MINUTE, min(1.0, busy), w * scale + 0.02))
    return out


def write(rows, path):
    with open(path, "w") as f:
        f.write("time,throughput:browse,throughput:download,utilization:cpu\n")
        f.writelines(f"{t},{a:.4f},{b:.4f},{u:.4f}\n" for t, a, b, u, _ in rows)


def spells(times, flags, hold=1):
    """(start, end) of each run of true flags, starting once it has held for `hold` samples."""
    out, run = [], 0
    for t, flag in zip(times, flags):
        run = run + 1 if flag else 0
        if run == hold:
            out.append([t, t])
        elif run > hold:
            out[-1][1] = t
    return out


def merged(runs, gap):
    out = []
    for start, end in sorted(runs):
        if out and start - out[-1][1] <= gap:
            out[-1][1] = max(end, out[-1][1])
        else:
            out.append([start, end])
    return out


def score(rows, alerts):
    """An overload (offered load >= 1 for 3 minutes) is warned of if an alert fires 10 to 60 minutes before it.

    An alert that fires more than an hour away from any overload is false, once for each two hours begun.
    Alerts less than 10 minutes apart count as one. The first day is for learning and is not scored.
    """
    times, begin = [r[0] for r in rows], rows[0][0] + 86400
    overloads = [
        (s - 2 * MINUTE, e) for s, e in merged(spells(times, [r[4] >= 1 for r in rows], 3), 3600) if s >= begin
    ]
    alerts = [(max(int(s), begin), int(e)) for s, e in merged(alerts, 600) if e >= begin]
    warned = sum(any(s <= o - 600 and e >= o - 3600 for s, e in alerts) for o, _ in overloads)
    stray = lambda t: not any(o - 3600 <= t <= end + 3600 for o, end in overloads)
    false = sum(math.ceil(sum(map(stray, range(s, e + 1, MINUTE))) / 120) for s, e in alerts)
    return {"overloads": len(overloads), "warned": warned, "false": false}


def f1(s):
    return 2 * s["warned"] / max(1, s["warned"] + s["overloads"] + s["false"])


def threshold_rule(rows, level=0.8, minutes=5):
    return spells([r[0] for r in rows], [r[3] > level for r in rows], minutes)


def yesterday_rule(rows, ahead=30, smooth=10, level=0.95):
    """Utilization now, plus its rise from this time yesterday to `ahead` minutes later."""
    u = [r[3] for r in rows]
    mean = lambda end: sum(u[end - smooth : end]) / smooth
    flags = [
        i > 1440 + smooth and mean(i + 1) + mean(i + 1 - 1440 + ahead) - mean(i + 1 - 1440) > level
        for i in range(len(u))
    ]
    return spells([r[0] for r in rows], flags, 2)


def predict_linear_rule(rows, window=30, ahead=30, minutes=2):
    u, mid = [r[3] for r in rows], (window - 1) / 2
    spread = sum((i - mid) ** 2 for i in range(window))
    flags = [False] * (window - 1)
    for end in range(window, len(u) + 1):
        w = u[end - window : end]
        slope = sum((i - mid) * v for i, v in enumerate(w)) / spread
        flags.append(sum(w) / window + slope * (mid + ahead) >= 1)
    return spells([r[0] for r in rows], flags, minutes)
