"""A real Prometheus on loopback that holds given samples, for the checks that read one."""

import socket
import subprocess
import tempfile
import time
import urllib.request
from contextlib import contextmanager
from pathlib import Path


def free_port():
    with socket.socket() as s:
        s.bind(("127.0.0.1", 0))
        return s.getsockname()[1]


def get(url):
    try:
        return urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url, timeout=5).read().decode()
    except OSError:
        return ""


@contextmanager
def prometheus(samples=(), write=None):
    """Serves `samples`, each (series, time, value) and in time order within a series, or the OpenMetrics that `write(file)` writes. Gives the URL."""
    with tempfile.TemporaryDirectory() as tmp:
        with open(f"{tmp}/in.om", "w") as file:
            write(file) if write else file.write(
                "".join(f"{series} {value} {t}\n" for series, t, value in samples) + "# EOF\n"
            )
        Path(tmp, "prometheus.yml").write_text("scrape_configs: []\n")
        subprocess.run(
            ["promtool", "tsdb", "create-blocks-from", "openmetrics", "--max-block-duration=486h", "in.om", "data"],
            cwd=tmp,
            check=True,
            capture_output=True,
        )
        address = f"127.0.0.1:{free_port()}"
        server = subprocess.Popen(
            [
                "prometheus",
                "--config.file=prometheus.yml",
                "--storage.tsdb.path=data",
                "--storage.tsdb.retention.time=60d",
                f"--web.listen-address={address}",
            ],
            cwd=tmp,
            stderr=subprocess.DEVNULL,
        )
        try:
            for _ in range(300):
                if get(f"http://{address}/-/ready"):
                    break
                time.sleep(0.1)
            yield f"http://{address}"
        finally:
            server.kill()
            server.wait()
