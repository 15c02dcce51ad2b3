#!/usr/bin/env python3
"""Checks deploy/kubernetes and deploy/helm on the control plane that .ci/cluster starts.

The API server, the controllers, Helm, Prometheus and loadline are real. rig.py stands in for the rest, and the
operators' resources are defined here with no schema (.ci/deploy holds them to the real ones).
"""

import argparse
import json
import sys
import tempfile
import time
from pathlib import Path

sys.dont_write_bytecode = True
from rig import API, LOADLINE, PROMETHEUS, Service, call, kubelet, metrics_apis, query, run, running, serving, until

FILES, CHART = Path("deploy/kubernetes"), Path("deploy/helm/loadline")
OPERATORS = {
    "ServiceMonitor": "monitoring.coreos.com/v1",
    "PrometheusRule": "monitoring.coreos.com/v1",
    "ScaledObject": "keda.sh/v1alpha1",
}
HOLD_S = 3  # in place of the files' stabilization window


def get(namespace, *words):
    return json.loads(run("kubectl", "get", "-n", namespace, "-o", "json", *words).stdout)


def define_operators():
    for kind, api in OPERATORS.items():
        (group, version), plural = api.split("/"), f"{kind.lower()}s"
        schema = {"openAPIV3Schema": {"type": "object", "x-kubernetes-preserve-unknown-fields": True}}
        versions = [{"name": version, "served": True, "storage": True, "schema": schema}]
        spec = {"group": group, "scope": "Namespaced", "names": {"kind": kind, "plural": plural}, "versions": versions}
        head = {"apiVersion": "apiextensions.k8s.io/v1", "kind": "CustomResourceDefinition"}
        definition = head | {"metadata": {"name": f"{plural}.{group}"}, "spec": spec}
        run("kubectl", "apply", "-f", "-", text=json.dumps(definition))
    run("kubectl", "wait", "--for=condition=Established", "crd", "--all")


def namespace(name, restricted=True):
    run("kubectl", "create", "namespace", name)
    if restricted:
        run("kubectl", "label", "namespace", name, "pod-security.kubernetes.io/enforce=restricted")
    return name


def dropped(given, kept, path=""):
    """The fields that the API server left out in silence, as it does those behind a closed feature gate."""
    if kept is None:
        return [path] if given else []
    if isinstance(given, dict):
        return [one for key, value in given.items() for one in dropped(value, kept.get(key), f"{path}.{key}")]
    if isinstance(given, list):
        return [one for pair in zip(given, kept, strict=True) for one in dropped(*pair, path)]
    return []


def apply(space, *source):
    applied = run("kubectl", "apply", "-n", space, "--validate=strict", "--warnings-as-errors", "-o", "json", *source)
    result = json.loads(applied.stdout)
    for kept in result.get("items", [result]):
        given = json.loads(kept["metadata"]["annotations"]["kubectl.kubernetes.io/last-applied-configuration"])
        assert not dropped(given, kept), f"{source}: {dropped(given, kept)} was dropped"


def has_pods(space, count):
    return until(f"{space}: pods admitted: {count}", lambda: len(pods := get(space, "pods")["items"]) == count and pods)


def manifests():
    # The sidecar's pod also has the user's own container, which is theirs to restrict.
    for folder, pods in (("sidecar", 1), ("sharded", 3)):
        apply(namespace(folder, restricted=folder != "sidecar"), "-k", FILES / folder)
        apply(folder, "-k", FILES / "monitoring")
        has_pods(folder, pods)
    apply("sidecar", "-f", FILES / "keda/scaled-object.yaml")


def command(pod):
    """The pod's own command line, with its volumes in the scratch folder."""
    (container,) = pod["spec"]["containers"]
    words = [word.replace("$(POD_NAME)", pod["metadata"]["name"]) for word in container["args"]]
    for mount in container["volumeMounts"]:
        (folder := scratch / pod["metadata"]["namespace"] / mount["name"]).mkdir(parents=True, exist_ok=True)
        words = [word.replace(f"={mount['mountPath']}", f"={folder}") for word in words]
        if mount["name"] == "config":
            data = get(pod["metadata"]["namespace"], "configmap", "loadline")["data"]
            (folder / "loadline.yaml").write_text(data["loadline.yaml"])
    return [args.binary, *words]


def watched():
    return {system["name"] for system in call(f"{LOADLINE}/api/v1/systems")["systems"]}


def chart():
    url = ("--set", f"prometheus.url={PROMETHEUS}")
    run("helm", "lint", "--strict", CHART, *url)
    run("deploy/release/chart", "registry.test/loadline", scratch)
    (package,) = scratch.glob("loadline-chart-*.tgz")
    run("helm", "install", "loadline", package, "-n", namespace("chart"), *url, "--set", "prometheus.refresh=2s")
    (pod,) = has_pods("chart", 1)
    assert pod["spec"]["containers"][0]["image"].startswith("registry.test/loadline:")
    assert len(get("chart", "pvc,servicemonitor")["items"]) == 2

    shop = Service(["shop-7d9f8b6c5-x2k4q"], 0.5)
    search = Service(["search-5c6b7d8f9-m4n5p"], 0.4, "http_server_requests_seconds")
    with running(*command(pod)):
        until("the chart's loadline is up with no service to find", lambda: watched() == set())
        with serving(8080, shop.page):
            (first,) = until("it finds the first service", watched)
            with serving(8081, search.page):
                both = until("it finds one that comes later", lambda: len(names := watched()) == 2 and names)
    assert first in both
    with running(*command(pod)):
        until("it still has both after a restart, while they are down", lambda: watched() == both)

    extras = "rules.enabled=true,dashboards.enabled=true,secret=token,prometheus.tokenKey=token,nodeSelector.disk=ssd"
    run("helm", "upgrade", "loadline", package, "-n", "chart", *url, "--set", extras)
    (scratch / "rules.json").write_text(json.dumps(get("chart", "prometheusrule", "loadline")["spec"]))
    run("promtool", "check", "rules", scratch / "rules.json")
    shipped = {f"loadline-{file.name}": file.read_text() for file in Path("deploy/grafana/dashboards").iterdir()}
    assert get("chart", "configmap", "loadline-dashboards")["data"] == shipped
    print("ok   an upgrade brings the rules and the dashboards")

    own = ("--set-file", f"config={FILES / 'sharded/loadline.yaml'}", "--set", "shards=2,persistence.enabled=false")
    run("helm", "install", "loadline", CHART, "-n", namespace("own"), *own)
    with running(*command(has_pods("own", 2)[1])):
        until("a shard starts on a config of the user's own", lambda: call(f"{LOADLINE}/api/v1/systems"))


def autoscaler():
    shop = Service([], 1.2)

    def replicas():
        shop.pods = kubelet()
        return call(f"{API}/apis/apps/v1/namespaces/default/deployments/shop")["spec"]["replicas"]

    def holds(what, count):
        end = time.monotonic() + 4 * HOLD_S
        while time.monotonic() < end:
            assert replicas() == count, f"{what}: {replicas()} replicas, and not {count}"
            time.sleep(0.3)
        print("ok  ", what)

    def following():
        """The replicas, if they carry the work and are what loadline asks for, or over that by the HPA's tolerance."""
        count = replicas()
        asked = max((int(one["value"][1]) for one in query('loadline_desired_replicas{system="shop"}')), default=0)
        return count if shop.cores / 0.9 <= asked <= count <= asked / 0.9 else 0

    def ramp(cores):
        start = shop.cores
        for step in range(1, 61):
            shop.cores = start + (cores - start) * step / 60
            replicas()
            time.sleep(0.4)

    # These pods have no CPU request.
    run("kubectl", "create", "deployment", "shop", "--image=shop", "--replicas=2")
    apply("default", "-f", FILES / "hpa/hpa.yaml")
    patch = {"spec": {"behavior": {"scaleDown": {"stabilizationWindowSeconds": HOLD_S}}}}
    call(f"{API}/apis/autoscaling/v2/namespaces/default/horizontalpodautoscalers/shop", patch)
    system = {
        "name": "shop",
        "scrape": {"urls": ["127.0.0.1:8080"]},
        "requests": {"histogram": "http_request_duration_seconds", "class_labels": ["route"]},
        "resources": [{"name": "cpu", "busy_seconds": "process_cpu_seconds_total", "servers": 1}],
    }
    config = scratch / "loadline.yaml"
    config.write_text(json.dumps({"interval": "250ms", "horizon": "1m", "scale_up_time": "2s", "systems": [system]}))

    with serving(8080, shop.page), serving(8443, metrics_apis(shop), tls=True):
        run("bash", "-c", "serve_api external.metrics.k8s.io && serve_api metrics.k8s.io")
        with running(args.binary, "run", "--config.file", config):
            until("the HPA has loadline's count", following)
            ramp(6)
            peak = until("it follows five times the traffic up", following)
            ramp(3)
            until("it follows the traffic down", lambda: 0 < following() <= 0.7 * peak)
        until("the signal ends with loadline", lambda: not query("loadline_desired_replicas"))
        time.sleep(2 * HOLD_S)
        assert replicas() > 2
        shop.cores = 0.1
        holds("the count holds without it, though the pods are idle", count := replicas())

        run("kubectl", "patch", "hpa", "shop", "--type=json", f"--patch-file={FILES / 'hpa/cpu-guard.yaml'}")
        holds("and holds with the CPU guard", count)
        shop.cores = count + 1
        until("the guard scales up without loadline", lambda: replicas() > count)
        shop.cores = 0.1

        wanted = 20
        page = 'loadline_desired_replicas{{system="shop"}} {}\nloadline_replicas{{system="shop",resource="cpu"}} {}\n'
        with serving(9766, lambda _: page.format(wanted, len(shop.pods))):
            run("kubectl", "scale", "deployment", "shop", "--replicas=20")
            until("a signal of 20 is met", lambda: replicas() in (20, 21, 22) and len(shop.pods) == replicas())
            wanted = (count := replicas()) + 1
            until("a rise within the HPA's tolerance is met too", lambda: replicas() >= wanted)
            holds("and the count then rests", replicas())
            wanted = 3
            until("the guard lets pods with no CPU request scale down", lambda: replicas() == 3)


parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
parser.add_argument("parts", nargs="*", default=["manifests", "chart", "autoscaler"])
parser.add_argument("--binary", required=True)
args = parser.parse_args()
with tempfile.TemporaryDirectory() as tmp:
    scratch = Path(tmp)
    jobs = [
        {"job_name": job, "honor_labels": True, "static_configs": [{"targets": [f"127.0.0.1:{port}"]}]}
        for job, port in {"loadline": 9766, "shop": 8080, "search": 8081}.items()
    ]
    (scratch / "prometheus.yml").write_text(json.dumps({"global": {"scrape_interval": "1s"}, "scrape_configs": jobs}))
    flags = [f"--config.file={tmp}/prometheus.yml", f"--storage.tsdb.path={tmp}/data"]
    with running("kubectl", "proxy"), running("prometheus", "--web.listen-address=127.0.0.1:9090", *flags):
        version = until("the API answers", lambda: call(f"{API}/version"))["gitVersion"]
        define_operators()
        for part in args.parts:
            {"manifests": manifests, "chart": chart, "autoscaler": autoscaler}[part]()
print(f"cluster: all checks passed on Kubernetes {version}")
