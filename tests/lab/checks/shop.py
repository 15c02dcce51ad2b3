"""Nine days of a simulated Kubernetes shop whose truth is known, for `application` to check against.

gateway -> catalog, cart, checkout -> payments; catalog, cart and checkout share one PostgreSQL. Pods come and go under an HPA and
with deploys, and a new pod warms up. There is a nightly batch job, a retry storm, a crawler that saturates the database, and one deploy
that makes a route dearer. Response times come from a formula. There are no pools and no locks.
"""

import math
import random

STEP, DAY = 60, 86400
DAYS, GROWTH = 9, 0.005  # growth is per day, and linear
PEAK_AGO, BATCH_AGO = 6 * 3600, 18 * 3600  # the history ends in the evening
ROUTE_NOISE, SHARED_NOISE, CPU_NOISE = 0.03, 0.02, 0.015
DB_CORES, DB_IDLE, BATCH_CORES = 8, 0.15, 3.5  # the batch runs for 45 minutes
DEARER = ["checkout", "POST /checkout/confirm", 1.4]

# CPU limit (= request), idle cores a pod, HPA minimum, maximum and target
SERVICES = {
    "gateway": (2, 0.04, 2, 10, 0.6),
    "catalog": (2, 0.06, 2, 8, 0.65),
    "cart": (1, 0.04, 2, 6, 0.6),
    "checkout": (1, 0.05, 2, 4, 0.7),
    "payments": (2, 0.05, 3, 3, 0.6),
}
# route: (CPU ms, database CPU ms, external wait ms, {route called: calls a request}); callers come first
ROUTES = {
    "gateway": {
        "GET /": (7, 0, 0, {"GET /featured": 1, "GET /categories": 0.5, "GET /cart/count": 0.6}),
        "GET /p/{id}": (
            8,
            0,
            0,
            {"GET /products/{id}": 1, "GET /stock/{id}": 0.8, "GET /reviews/{id}": 0.4, "GET /recommend/{id}": 0.3},
        ),
        "GET /c/{id}": (9, 0, 0, {"GET /categories/{id}": 1, "GET /facets": 0.5}),
        "GET /search": (10, 0, 0, {"GET /products/search": 1}),
        "GET /suggest": (2, 0, 0, {"GET /products/suggest": 1}),
        "GET /basket": (6, 0, 0, {"GET /cart": 1, "GET /cart/totals": 0.7, "GET /wishlist": 0.2}),
        "POST /basket": (
            5,
            0,
            0,
            {
                "POST /cart/items": 0.7,
                "PUT /cart/items/{id}": 0.2,
                "DELETE /cart/items/{id}": 0.1,
                "POST /cart/coupon": 0.1,
            },
        ),
        "GET /checkout": (
            9,
            0,
            0,
            {
                "POST /checkout/start": 1,
                "GET /checkout/shipping": 1,
                "PUT /checkout/address": 0.6,
                "GET /checkout/tax": 0.8,
            },
        ),
        "POST /checkout": (12, 0, 0, {"POST /checkout/confirm": 1, "GET /checkout/receipt": 0.9}),
        "GET /orders": (6, 0, 0, {"GET /orders/list": 1, "GET /orders/{id}": 0.5}),
    },
    "checkout": {
        "POST /checkout/start": (22, 5, 0, {"GET /cart": 1, "GET /methods": 1}),
        "GET /checkout/shipping": (12, 1, 30, {}),
        "PUT /checkout/address": (8, 3, 0, {}),
        "GET /checkout/tax": (10, 1, 0, {}),
        "POST /checkout/confirm": (
            80,
            25,
            0,
            {"POST /authorize": 1, "POST /fraud": 1, "POST /capture": 0.9, "POST /3ds": 0.3, "POST /tokenize": 0.4},
        ),
        "GET /checkout/receipt": (9, 2, 0, {}),
        "GET /orders/list": (14, 9, 0, {}),
        "GET /orders/{id}": (7, 3, 0, {"GET /payments/{id}": 1, "POST /refund": 0.05}),
    },
    "catalog": {
        "GET /featured": (4, 0.5, 0, {}),
        "GET /categories": (2, 0.3, 0, {}),
        "GET /products/{id}": (6, 2, 0, {}),
        "GET /stock/{id}": (2, 1.5, 0, {}),
        "GET /reviews/{id}": (5, 3, 0, {}),
        "GET /recommend/{id}": (18, 2, 0, {}),
        "GET /categories/{id}": (10, 5, 0, {}),
        "GET /facets": (12, 6, 0, {}),
        "GET /products/search": (30, 22, 0, {}),
        "GET /products/suggest": (3, 1, 0, {}),
    },
    "cart": {
        "GET /cart/count": (3, 0.8, 0, {}),
        "GET /cart": (10, 3, 0, {}),
        "GET /cart/totals": (16, 2, 0, {}),
        "GET /wishlist": (8, 3, 0, {}),
        "POST /cart/items": (20, 8, 0, {}),
        "PUT /cart/items/{id}": (14, 6, 0, {}),
        "DELETE /cart/items/{id}": (9, 5, 0, {}),
        "POST /cart/coupon": (30, 6, 0, {}),
    },
    "payments": {
        "GET /methods": (4, 0, 0, {}),
        "POST /authorize": (15, 0, 180, {}),
        "POST /fraud": (25, 0, 40, {}),
        "POST /capture": (10, 0, 90, {}),
        "POST /3ds": (12, 0, 200, {}),
        "POST /tokenize": (8, 0, 20, {}),
        "GET /payments/{id}": (4, 0, 0, {}),
        "POST /refund": (14, 0, 120, {}),
    },
}
PEAK = {
    "GET /": 90,
    "GET /p/{id}": 180,
    "GET /c/{id}": 70,
    "GET /search": 45,
    "GET /suggest": 110,
    "GET /basket": 40,
    "POST /basket": 30,
    "GET /checkout": 14,
    "POST /checkout": 8,
    "GET /orders": 10,
}  # req/s at the gateway, today
OWNER = {r: s for s in ROUTES for r in ROUTES[s]}
SPEC = {r: v for s in ROUTES for r, v in ROUTES[s].items()}
ERRORS = {
    "GET /p/{id}": ("404", 0.02),
    "GET /products/{id}": ("404", 0.02),
    "POST /cart/coupon": ("422", 0.2),
    "POST /checkout": ("502", 0.002),
    "POST /checkout/confirm": ("503", 0.002),
    "POST /authorize": ("503", 0.002),
}
ERROR_COST = 0.5  # a failed request costs half


def vary(rng):
    """Another shop of the same shape: other costs, other calls, and another dearer route."""
    for route, (cpu, database, wait, calls) in SPEC.items():
        if "search" not in route:
            SPEC[route] = (
                cpu * rng.uniform(0.75, 1.2),
                database * rng.uniform(0.8, 1.25),
                wait,
                {c: n * rng.uniform(0.8, 1.15) for c, n in calls.items()},
            )
    DEARER[:] = rng.choice([("catalog", "GET /products/search", 1.6), ("cart", "GET /cart", 1.6)])


def fan_out(front, jitter=lambda route, rate: 1):
    """Every route's rate, from the gateway's."""
    rates = dict.fromkeys(OWNER, 0.0) | front
    for route in OWNER:
        rates[route] *= jitter(route, rates[route])
        for callee, calls in SPEC[route][3].items():
            rates[callee] += rates[route] * calls
    return rates


def cost(route, deployed=True):
    return SPEC[route][0] / 1e3 * (DEARER[2] if deployed and route == DEARER[1] else 1)


def cores(rates, deployed=True):
    """The cores that requests need in each service and in the database, idle use apart."""
    weight = {r: x * (1 - ERRORS.get(r, (0, 0))[1] * (1 - ERROR_COST)) for r, x in rates.items()}
    need = {s: sum(weight[r] * cost(r, deployed) for r in ROUTES[s]) for s in ROUTES}
    return need | {"postgres": sum(weight[r] * SPEC[r][1] / 1e3 for r in weight)}


def shape(t, now):
    daily = 0.25 + 0.75 * ((1 + math.cos(2 * math.pi * (t - now + PEAK_AGO) / DAY)) / 2) ** 1.2
    return daily * (1 + GROWTH * (t - now) / DAY)


def stretch(load, servers):
    """Response time over service time (Sakasegawa's M/M/c), bounded by time-outs."""
    load = min(load, 0.99)
    return 1 + load ** (math.sqrt(2 * (servers + 1)) - 1) / (servers * (1 - load))


def events(now):
    ago = lambda days, hours: now - PEAK_AGO - days * DAY + int(hours * 3600)  # hours from that day's peak
    deploys = {
        "checkout": [ago(7, -4)],
        "catalog": [ago(4, 1)],
        "gateway": [ago(6, -5)],
        "cart": [ago(5, -4)],
        "payments": [],
    }
    deploys[DEARER[0]].append(ago(2, -3))
    return {
        "deploys": deploys,
        "dearer_at": ago(2, -3),
        "retry_storm": [ago(3, 1.5), ago(3, 1.7)],
        "crawlers": [[ago(6, -2), 7200, 2400, 230]],
    }  # start, ramp, hold, req/s


class Pod:
    def __init__(self, rng, service, version, born, zone):
        letters = "bcdfghjklmnpqrstvwxz2456789"
        self.owner = f"{service}-" + "".join(random.Random(f"{service}{version}").choices(letters, k=9))
        self.name = self.owner + "-" + "".join(rng.choices(letters, k=5))
        self.version, self.born, self.zone, self.cpu, self.series = version, born, zone, 0.0, {}
        self.speed = rng.gauss(1, 0.02)
        where = f'namespace="shop",pod="{self.name}"'
        self.target = f'job="{service}",instance="10.{zone}.{rng.randrange(250)}.{rng.randrange(250)}:8080",{where},version="v{version}"'
        self.container = f'job="kubelet",{where},container="{service}",node="node-{zone}"'
        size, ksm = SERVICES[service][0] if service in SERVICES else DB_CORES, f'job="kube-state-metrics",{where}'
        kind, owner = ("ReplicaSet", self.owner) if service in SERVICES else ("StatefulSet", service)
        self.fixed = [
            f'kube_pod_container_resource_{k}{{{ksm},container="{service}",resource="cpu",unit="core"}} {size}'
            for k in ("limits", "requests")
        ]
        self.fixed += [
            f'kube_pod_owner{{{ksm},owner_kind="{kind}",owner_name="{owner}"}} 1',
            f'kube_pod_info{{{ksm},node="node-{zone}"}} 1',
            f"container_memory_working_set_bytes{{{self.container}}} 6e8",
            f"up{{{self.target}}} 1",
        ]
        if service not in SERVICES:
            self.fixed = [line.replace(self.name, "postgres-0") for line in self.fixed]
            self.container, self.target = (x.replace(self.name, "postgres-0") for x in (self.container, self.target))

    def observe(self, out, route, status, count, mean):
        if (route, status) not in self.series:
            method, path = route.split()
            labels = (
                f'{self.target},http_request_method="{method}",http_route="{path}",http_response_status_code="{status}"'
            )
            self.series[route, status] = [labels, 0, 0.0]
        one = self.series[route, status]
        one[1:] = one[1] + count, one[2] + count * mean
        out += (
            f"http_server_request_duration_seconds_count{{{one[0]}}} {one[1]}",
            f"http_server_request_duration_seconds_sum{{{one[0]}}} {one[2]:.3f}",
        )


def simulate(now, rng, file):
    """Writes the series. Returns the true load (work over capacity) and the replicas at each step."""
    ev, start, history = events(now), now - DAYS * DAY, []
    version, wanted = dict.fromkeys(SERVICES, 1), {s: [] for s in SERVICES}
    pods = {s: [Pod(rng, s, 1, start - DAY, i % 3) for i in range(max(3, SERVICES[s][2]))] for s in SERVICES}
    db, counters, drift, shared = Pod(rng, "postgres", 1, start, 0), {}, dict.fromkeys(OWNER, 0.0), 0.0

    def chance(route, rate):  # Poisson at the gateway. A callee gets its callers' very requests, so it adds less
        return max(0, 1 + drift[route] + rng.gauss(0, 1 if route in PEAK else 0.5) / math.sqrt(rate * STEP))

    def add(series, amount):
        counters[series] = counters.get(series, 0) + amount

    for t in range(start, now + 1800, STEP):
        shared = 0.97 * shared + rng.gauss(0, SHARED_NOISE * 0.243)
        drift = {r: 0.95 * d + rng.gauss(0, ROUTE_NOISE * 0.312) for r, d in drift.items()}
        front = {r: x * shape(t, now) * (1 + shared) for r, x in PEAK.items()}
        for begin, ramp, hold, rate in ev["crawlers"]:
            if begin <= t < begin + ramp + hold:
                front["GET /search"] += rate * min(1, (t - begin) / ramp)
        storm = ev["retry_storm"][0] <= t < ev["retry_storm"][1]
        front["POST /checkout"] *= 5 if storm else 1
        rates = fan_out(front, chance)
        out, served, load, db_work = [], {}, {}, 0.0
        for s, group in pods.items():  # requests and CPU
            size, idle = SERVICES[s][:2]
            for pod in group:
                warm, work, rows = math.exp(-(t - pod.born) / 150), 0.0, []
                for r in ROUTES[s]:
                    status, share = ERRORS.get(r, (None, 0))
                    share = 0.6 if storm and status and status[0] == "5" else share
                    for code, part, weight in [("200", 1 - share, 1)] + (
                        [(status, share, ERROR_COST)] if status else []
                    ):
                        n = int(rates[r] * STEP * part / len(group) + rng.random())
                        each = cost(r, s == DEARER[0] and pod.version >= 3) * weight * pod.speed * (1 + warm)
                        rows.append((r, code, n, each, weight))
                        work += n * each
                offered = (work / STEP * rng.gauss(1, CPU_NOISE) + idle + 0.3 * warm) / size
                done = min(1, 0.99 / offered)
                pod.cpu += offered * done * size * STEP
                served[pod] = offered, [(r, code, int(n * done), each) for r, code, n, each, _ in rows]
                db_work += sum(n * done * w * SPEC[r][1] for r, _, n, _, w in rows) / 1e3
                if s in ("catalog", "cart", "checkout"):
                    add(
                        f'pg_stat_database_xact_commit{{{db.target},datname="{s}"}}',
                        sum(int(row[2] * done) for row in rows),
                    )
            load[s] = sum(served[p][0] for p in group) / len(group)
        batch = BATCH_CORES if (t - now + BATCH_AGO) % DAY < 2700 else 0
        load["postgres"] = (db_work / STEP * rng.gauss(1, CPU_NOISE) + DB_IDLE + batch) / DB_CORES
        db.cpu += min(load["postgres"], 0.99) * DB_CORES * STEP
        add(f'pg_stat_database_xact_commit{{{db.target},datname="reports"}}', 120 if batch else 0)
        wait, mean = {}, {}
        for r in reversed(OWNER):  # response times, callees first
            s = OWNER[r]
            wait[r] = (SPEC[r][1] * stretch(load["postgres"], DB_CORES) + SPEC[r][2]) / 1e3 + sum(
                mean[c] * k for c, k in SPEC[r][3].items()
            )
            mean[r] = wait[r] + cost(r, t >= ev["dearer_at"]) * stretch(load[s], SERVICES[s][0])
            for callee, calls in SPEC[r][3].items():
                add(
                    f'traces_service_graph_request_total{{job="otel-collector",client="{s}",server="{OWNER[callee]}"}}',
                    rates[r] * calls * STEP,
                )
            if SPEC[r][1]:
                add(
                    f'traces_service_graph_request_total{{job="otel-collector",client="{s}",server="postgres",connection_type="database"}}',
                    rates[r] * STEP,
                )
        for s, group in pods.items():
            for pod in group:
                slow = stretch(served[pod][0], SERVICES[s][0])
                for r, code, n, each in served[pod][1]:
                    pod.observe(out, r, code, n, (wait[r] + each * slow) * rng.gauss(1, 0.7 / math.sqrt(n + 9)))
            out += (
                f'kube_replicaset_owner{{job="kube-state-metrics",namespace="shop",replicaset="{o}",owner_kind="Deployment",owner_name="{s}"}} 1'
                for o in sorted({p.owner for p in group})
            )
            out.append(
                f'kube_horizontalpodautoscaler_spec_max_replicas{{job="kube-state-metrics",namespace="shop",horizontalpodautoscaler="{s}"}} {SERVICES[s][3]}'
            )
        for pod in [*served, db]:
            out += pod.fixed + [f"container_cpu_usage_seconds_total{{{pod.container}}} {pod.cpu:.3f}"]
        out += (
            f'kube_node_labels{{job="kube-state-metrics",node="node-{z}",label_topology_kubernetes_io_zone="eu-1{"abc"[z]}"}} 1'
            for z in range(3)
        )
        out += (f"{k} {int(v)}" for k, v in counters.items())
        file.write(f" {t}\n".join(out) + f" {t}\n")
        history.append((t, load, {s: len(g) for s, g in pods.items()}))
        for s, group in pods.items():  # a rolling deploy, one pod in two minutes; else the HPA
            _, _, low, high, target = SERVICES[s]
            version[s] += t in ev["deploys"][s]
            old = [p for p in group if p.version < version[s]]
            ratio = min(load[s], 1) / target
            wanted[s] = wanted[s][-9:] + [
                min(high, max(low, len(group) if abs(ratio - 1) < 0.1 else math.ceil(len(group) * ratio)))
            ]
            if old:
                if (t - start) % 120 == 0:
                    group[group.index(old[0])] = Pod(rng, s, version[s], t, old[0].zone)
            elif min(wanted[s][-3:]) > len(group) and t - max(p.born for p in group) > 300:
                group += [Pod(rng, s, version[s], t, i % 3) for i in range(len(group), min(wanted[s][-3:]))]
            elif max(wanted[s]) < len(group):
                group.pop()
    file.write("# EOF\n")
    return history


def truth(now, history):
    """`need` is the cores that requests take, at today's usual peak and in a sale: 3 times the traffic, and 6 times the checkouts."""
    sale = {r: x * (6 if "/checkout" in r else 3) for r, x in PEAK.items()}
    need = {"peak": cores(fan_out(PEAK)), "sale": cores(fan_out(sale))}
    most = {s: v[3] * (v[0] - v[1]) for s, v in SERVICES.items()} | {"postgres": DB_CORES - DB_IDLE}
    begin, ramp, hold, _ = events(now)["crawlers"][0]
    return {
        "events": events(now),
        "need": need,
        "replicas": next(n for t, _, n in history if t == now - PEAK_AGO) | {"postgres": 1},
        "capacity_after_deploy": cores(fan_out(PEAK), False)[DEARER[0]] / need["peak"][DEARER[0]],
        "days_left": {s: (most[s] / need["peak"][s] - 1) / GROWTH for s in most},
        "database_load": [(t, load["postgres"]) for t, load, _ in history if begin <= t < begin + ramp + hold],
    }
