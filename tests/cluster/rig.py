"""What a control plane lacks to be a cluster: a kubelet, pods that serve, and the metrics APIs. All on loopback."""

import http.server
import json
import math
import os
import random
import re
import ssl
import subprocess
import threading
import time
import urllib.parse
import urllib.request
from contextlib import contextmanager
from pathlib import Path

API, PROMETHEUS, LOADLINE = "http://127.0.0.1:8001", "http://127.0.0.1:9090", "http://127.0.0.1:9766"
COSTS = {"/read": 0.0005, "/write": 0.002}  # each route gets half of the work


def run(*words, text=None):
    done = subprocess.run([*map(str, words)], input=text, check=False, capture_output=True, text=True)
    assert done.returncode == 0, f"{words}: {done.stderr}{done.stdout}"
    return done


@contextmanager
def running(*words):
    process = subprocess.Popen([*map(str, words)], stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True)
    log = []
    threading.Thread(target=lambda: log.extend(process.stderr), daemon=True).start()
    try:
        yield
    except BaseException:
        print(f"The end of {words[0]}'s log:\n", *log[-15:], sep="")
        raise
    finally:
        process.terminate()
        process.wait()


def call(url, patch=None):
    headers = {"Content-Type": "application/merge-patch+json"}
    request = urllib.request.Request(url, json.dumps(patch).encode(), headers, method="PATCH") if patch else url
    with urllib.request.urlopen(request, timeout=20) as answer:
        return json.load(answer)


def query(promql):
    return call(f"{PROMETHEUS}/api/v1/query?{urllib.parse.urlencode({'query': promql})}")["data"]["result"]


def until(what, condition, seconds=180):
    deadline, failure = time.monotonic() + seconds, None
    while time.monotonic() < deadline:
        try:
            if result := condition():
                print("ok  ", what, flush=True)
                return result
        except OSError as error:
            failure = error
        time.sleep(0.3)
    raise AssertionError(f"never: {what}") from failure


@contextmanager
def serving(port, page, tls=False):
    """Serves `page(url)`: text, or else JSON."""

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            body = page(urllib.parse.urlparse(self.path))
            self.send_response(404 if body is None else 200)
            self.send_header("Content-Type", "text/plain" if isinstance(body, str) else "application/json")
            self.end_headers()
            self.wfile.write((body if isinstance(body, str) else json.dumps(body)).encode())

        def log_message(self, *_):
            pass

    with http.server.ThreadingHTTPServer(("127.0.0.1", port), Handler) as server:
        server.handle_error = lambda *_: None  # a scraper that hangs up
        if tls:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(os.environ["TLS_CERT"], os.environ["TLS_KEY"])
            server.socket = context.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield
        finally:
            server.shutdown()


class Service:
    """The counters of one-core pods that share `cores` of work."""

    def __init__(self, pods, cores, histogram="http_request_duration_seconds"):
        self.pods, self.cores, self.histogram = pods, cores, histogram
        self.counters, self.time, self.lock, self.rng = {}, time.monotonic(), threading.Lock(), random.Random(1)

    def busy(self):
        return min(1, self.cores / max(1, len(self.pods)))

    def page(self, _url=None):
        with self.lock:
            elapsed = time.monotonic() - self.time
            self.time += elapsed
            return "".join(line for pod in self.pods for line in self.advance(pod, elapsed))

    def advance(self, pod, elapsed):
        def add(name, more, labels=""):
            series = f'{name}{{namespace="default",pod="{pod}"{labels}}}'
            self.counters[series] = self.counters.get(series, 0) + more
            return f"{series} {self.counters[series]}\n"

        work = 0
        for route, cost in COSTS.items():
            mean = self.busy() / 2 / cost * elapsed
            count = max(0, round(self.rng.gauss(mean, math.sqrt(mean))))
            work += count * cost
            yield add(f"{self.histogram}_count", count, f',route="{route}"')
            yield add(f"{self.histogram}_sum", count * cost / max(0.02, 1 - self.busy()), f',route="{route}"')
        yield add("process_cpu_seconds_total", min(elapsed, work))


def kubelet():
    """Makes the pods of `default` ready, and gives their names."""
    pods = call(f"{API}/api/v1/namespaces/default/pods")["items"]
    long_ago = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(time.time() - 600))
    ready = {"type": "Ready", "status": "True", "lastTransitionTime": long_ago}
    for pod in (pod for pod in pods if pod["status"]["phase"] == "Pending"):
        status = {"phase": "Running", "startTime": long_ago, "conditions": [ready]}
        call(f"{API}/api/v1/namespaces/default/pods/{pod['metadata']['name']}/status", {"status": status})
    return [pod["metadata"]["name"] for pod in pods]


def metrics_apis(service):
    """Stands in for metrics-server, and for prometheus-adapter with the shipped rule."""
    rule = re.search("metricsQuery: (.*)", Path("deploy/kubernetes/hpa/adapter-values.yaml").read_text())[1]

    def page(url):
        if not (found := re.fullmatch(r"/apis/([^/]+/v1beta1)(?:/namespaces/default/(\w+))?", url.path)):
            return None
        version, name = found.groups()
        now = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime())
        if not name:
            return {"kind": "APIResourceList", "apiVersion": "v1", "groupVersion": version, "resources": []}
        if name == "pods":
            usage = {"name": "shop", "usage": {"cpu": f"{round(service.busy() * 1000)}m"}}
            one = {"timestamp": now, "window": "15s", "containers": [usage]}
            items = [{"metadata": {"name": pod, "namespace": "default"}, **one} for pod in service.pods]
            return {"kind": "PodMetricsList", "apiVersion": version, "items": items}
        matchers = re.sub("=([^,]*)", r'="\1"', urllib.parse.parse_qs(url.query)["labelSelector"][0])
        series = query(rule.replace("<<.Series>>", name).replace("<<.LabelMatchers>>", matchers))
        items = [
            {"metricName": name, "metricLabels": one["metric"], "timestamp": now, "value": one["value"][1]}
            for one in series
        ]
        return {"kind": "ExternalMetricValueList", "apiVersion": version, "items": items}

    return page
