"""The Kubernetes API server and its etcd on one core, with 400 pods that never run. The CPU is the limit, and its page is costly to serve."""

import json
import random
import subprocess

from app_parts import call, prose, relay, send, wait

BASE, AUTH, SPACES, PODS, APPS = "https://127.0.0.1:19400", {"Authorization": "Bearer lab"}, 4, 100, 10
CORE, DEPLOYMENTS, LEASES = (
    "/api/v1/namespaces/{space}",
    "/apis/apps/v1/namespaces/{space}/deployments",
    "/apis/coordination.k8s.io/v1/namespaces/{space}/leases",
)
REQUESTS = {  # share, method, path, body
    "GET pods": (0.22, "GET", CORE + "/pods/pod{pod}", None),
    "GET configmaps": (0.15, "GET", CORE + "/configmaps/app{app}", None),
    "GET secrets": (0.08, "GET", CORE + "/secrets/app{app}", None),
    "PATCH leases": (
        0.15,
        "PATCH",
        LEASES + "/app{app}",
        lambda rng, app: {"spec": {"leaseTransitions": rng.randrange(10**6)}},
    ),
    "PUT configmaps": (
        0.05,
        "PUT",
        CORE + "/configmaps/app{app}",
        lambda rng, app: {"metadata": {"name": f"app{app}"}, "data": {"text": prose(rng, 200)}},
    ),
    "PATCH pods": (
        0.07,
        "PATCH",
        CORE + "/pods/pod{pod}/status",
        lambda rng, app: {"status": {"message": prose(rng, 5)}},
    ),
    "PATCH deployments": (
        0.03,
        "PATCH",
        DEPLOYMENTS + "/app{app}",
        lambda rng, app: {"spec": {"replicas": rng.randrange(1000)}},
    ),
    "POST subjectaccessreviews": (
        0.10,
        "POST",
        "/apis/authorization.k8s.io/v1/subjectaccessreviews",
        lambda rng, app: {"spec": {"user": f"app{app}", "resourceAttributes": {"verb": "get", "resource": "pods"}}},
    ),
    "LIST configmaps": (0.04, "GET", CORE + "/configmaps", None),
    "LIST deployments": (0.05, "GET", DEPLOYMENTS, None),
    "LIST pods": (0.06, "GET", "/api/v1/pods?labelSelector=tier=t{tier}", None),
}
CPU_BOUND = True
MIX = {name: share for name, (share, *_) in REQUESTS.items()}
TARGETS = {"app": "http://127.0.0.1:19499/metrics"}


async def request(http, name, rng):
    (_, method, path, body), app = REQUESTS[name], rng.randrange(APPS)
    kind = {"Content-Type": "application/merge-patch+json" if method == "PATCH" else "application/json"}
    url = BASE + path.format(space=f"team{rng.randrange(SPACES)}", pod=rng.randrange(PODS), app=app, tier=app % 5)
    await send(http, method, url, body and json.dumps(body(rng, app)).encode(), {**AUTH, **kind})


def start(run, tmp):
    rng, etcd, peer = random.Random(1), "http://127.0.0.1:19479", "http://127.0.0.1:19480"
    subprocess.run(["openssl", "genrsa", "-out", tmp / "accounts.key", "2048"], check=True, capture_output=True)
    (tmp / "tokens.csv").write_text("lab,lab,1,system:masters\n")
    run(
        "etcd",
        "--listen-client-urls",
        etcd,
        "--advertise-client-urls",
        etcd,
        "--listen-peer-urls",
        peer,
        "--unsafe-no-fsync",
        "--log-level=error",
    )
    run(
        "kube-apiserver",
        f"--etcd-servers={etcd}",
        "--bind-address=127.0.0.1",
        "--advertise-address=127.0.0.1",
        "--secure-port=19400",
        "--cert-dir=certs",
        "--endpoint-reconciler-type=none",
        "--token-auth-file=tokens.csv",
        "--authorization-mode=RBAC",
        "--service-cluster-ip-range=10.0.0.0/24",
        "--service-account-issuer=https://lab.test",
        "--service-account-key-file=accounts.key",
        "--service-account-signing-key-file=accounts.key",
        "--disable-admission-plugins=ServiceAccount",
    )
    wait(f"{BASE}/readyz", AUTH)
    spec = {
        "containers": [
            {
                "name": name,
                "image": f"lab.test/{name}:1",
                "env": [{"name": f"V{i}", "value": prose(rng, 2)} for i in range(5)],
                "resources": {"requests": {"cpu": "100m", "memory": "64Mi"}},
            }
            for name in ("app", "sidecar")
        ]
    }
    for space in (f"team{i}" for i in range(SPACES)):
        make = lambda path, name, labels=None, space=space, **fields: call(
            "POST", BASE + path.format(space=space), {"metadata": {"name": name, "labels": labels}, **fields}, AUTH
        )
        make("/api/v1/namespaces", space)
        for app in (f"app{i}" for i in range(APPS)):
            make(CORE + "/configmaps", app, data={"text": prose(rng, 200)})
            make(CORE + "/secrets", app, stringData={"text": prose(rng, 50)})
            make(LEASES, app, spec={"holderIdentity": app})
            make(
                DEPLOYMENTS,
                app,
                spec={
                    "selector": {"matchLabels": {"app": app}},
                    "template": {"metadata": {"labels": {"app": app}}, "spec": spec},
                },
            )
        for i in range(PODS):
            make(CORE + "/pods", f"pod{i}", {"app": f"app{i % APPS}", "tier": f"t{i % 5}"}, spec=spec)
    relay(
        f"{BASE}/metrics",
        r"process_\w+|apiserver_(?:request_total|request_duration_seconds_\w+|current_inflight_requests)",
        AUTH,
    )
