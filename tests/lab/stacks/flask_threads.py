"""Flask under gunicorn with 8 threads, whose handlers wait on another service. The threads are the limit, with the CPU far from full."""

from parts import HERE, getter, gunicorn, slow_backend

MIX = {"/profile": 0.6, "/checkout": 0.3, "/quote": 0.1}
TARGETS = {"app": "http://127.0.0.1:19400/metrics"}
request = getter("http://127.0.0.1:19400", {name: name for name in MIX})


def start(run, tmp):
    slow_backend(run)
    gunicorn(run, f"{HERE}/flask_app:app", "--threads", 8)
