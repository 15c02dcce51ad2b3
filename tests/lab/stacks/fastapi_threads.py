"""FastAPI under uvicorn, with plain `def` handlers on its thread pool and the instrumentator's three default buckets. The CPU is the limit."""

from parts import HERE, getter

CPU_BOUND = True
MIX = {"/items/{id}": 0.70, "/search": 0.25, "/report": 0.05}
TARGETS = {"app": "http://127.0.0.1:19400/metrics"}
request = getter(
    "http://127.0.0.1:19400", {"/items/{id}": "/items/{n}", "/search": "/search?q={n}", "/report": "/report"}
)


def start(run, tmp):
    run(
        "uvicorn",
        "--app-dir",
        HERE,
        "--port",
        19400,
        "--log-level",
        "warning",
        "fastapi_app:app",
        env={"PYTHONDONTWRITEBYTECODE": "1"},
    )
