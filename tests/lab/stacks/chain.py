"""Runs several Express services and one PostgreSQL, each in a control group with its own CPU limit, as in containers."""

import json
import time
from pathlib import Path

from parts import HERE, getter, postgresql
from postgres import TABLES


class Chain:
    """`services` maps a name to (cores, replicas, routes). The first is the entry, and runs beside the driver with no limit."""

    def __init__(self, services, database_cores):
        self.services, self.cores = services, {"postgres-0": database_cores}
        self.ports = {
            name: [19440 + 5 * i + n for n in range(replicas)]
            for i, (name, (_, replicas, _)) in enumerate(services.items())
        }
        self.entry = next(iter(services))
        self.request = getter(
            f"http://127.0.0.1:{self.ports[self.entry][0]}", {route: route for route in services[self.entry][2]}
        )
        self.targets = {
            f"{name}/{name}-{n}": f"http://127.0.0.1:{port}/metrics"
            for name, ports in self.ports.items()
            for n, port in enumerate(ports)
        }
        self.targets["cadvisor"] = self.cadvisor

    def groups(self, pod):
        return [Path("/sys/fs/cgroup", kind, f"loadline-lab-{pod}") for kind in ("cpu", "cpuacct")]

    def confine(self, pod, pids):
        limit, _ = groups = self.groups(pod)
        for group in groups:
            group.mkdir(exist_ok=True)
            for pid in pids:
                (group / "cgroup.procs").write_text(str(pid))
        (limit / "cpu.shares").write_text("30000")

    def cadvisor(self):
        used = lambda pod: int((self.groups(pod)[1] / "cpuacct.usage").read_text()) / 1e9
        return "".join(
            f'container_cpu_usage_seconds_total{{container="{pod.rsplit("-", 1)[0]}",pod="{pod}"}} {used(pod)}\n'
            for pod in self.cores
        )

    def start(self, run, tmp):
        postgresql(run, tmp, TABLES)
        parent = int((tmp / "pg/postmaster.pid").read_text().split()[0])
        self.confine("postgres-0", [parent])
        for name, (cores, _, routes) in self.services.items():
            for n, port in enumerate(self.ports[name]):
                process = run(
                    "node",
                    HERE / "service.js",
                    json.dumps({"routes": routes, "ports": self.ports, "port": port}),
                    core=int(name != self.entry),
                )
                self.cores[f"{name}-{n}"] = cores
                self.confine(f"{name}-{n}", [process.pid])
        time.sleep(6)
        for pod, cores in self.cores.items():
            (self.groups(pod)[0] / "cpu.cfs_quota_us").write_text(str(int(cores * 100000)))

    def stop(self):
        time.sleep(1)
        for group in (group for pod in self.cores for group in self.groups(pod)):
            group.rmdir()
