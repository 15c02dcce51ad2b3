"""What the stacks of third-party applications share."""

import http.server
import itertools
import json
import random
import re
import ssl
import threading
import time
import urllib.request

OPENER = urllib.request.build_opener(
    urllib.request.ProxyHandler({}), urllib.request.HTTPSHandler(context=ssl._create_unverified_context())
)
WORDS = random.Random(0).sample(
    ["".join(parts) for parts in itertools.product("bdklmprst", "aeiou", "lmnrv", "aeio", "nst")], 2000
)


def prose(rng, words):
    """Made-up words, of which a few are common and most are rare."""
    return " ".join(WORDS[int(len(WORDS) ** rng.random()) - 1] for _ in range(words))


def call(method, url, body=None, headers=None, timeout=50):
    """One request while setting up. JSON goes both ways, unless the body is bytes or the answer is something else."""
    data = body if body is None or isinstance(body, bytes) else json.dumps(body).encode()
    with OPENER.open(
        urllib.request.Request(url, data, {"Content-Type": "application/json", **(headers or {})}, method=method),
        timeout=timeout,
    ) as answer:
        text = answer.read().decode()
    return json.loads(text) if text and "json" in answer.headers.get("Content-Type", "") else text


def wait(url, headers=None, until=lambda answer: True):
    for _ in range(300):
        try:
            if until(call("GET", url, headers=headers)):
                return
        except OSError:
            pass
        time.sleep(0.2)
    raise TimeoutError(url)


async def send(http, method, url, body=None, headers=None):
    """One request of the workload."""
    async with http.request(
        method,
        url,
        **{"data" if isinstance(body, bytes) else "json": body},
        headers=headers,
        ssl=False,
        raise_for_status=True,
    ) as answer:
        return await answer.read()


def relay(url, families, headers=None):
    """Serve some families of a costly page on port 19499. Scrape it between recordings too, so that the load tests bear the same cost."""
    wanted, asked = re.compile(rf"\n((?:{families})[{{ ].*)"), [0]

    def page():
        try:
            return "\n".join(wanted.findall(call("GET", url, headers=headers, timeout=0.95))) + "\n"
        except OSError:
            return None

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            asked[0] = time.time()
            if (text := page()) is None:
                return time.sleep(1)  # the scrape times out
            self.wfile.write(b"HTTP/1.0 200 OK\r\nContent-Type: text/plain\r\n\r\n" + text.encode())

    def stand_in():
        while True:
            time.sleep(1 - time.time() % 1)
            if time.time() > asked[0] + 1.5:
                page()

    server = http.server.ThreadingHTTPServer(("127.0.0.1", 19499), Handler)
    server.handle_error = lambda *_: None
    for work in (server.serve_forever, stand_in):
        threading.Thread(target=work, daemon=True).start()
