"""Gitea on SQLite behind Traefik, which has a service for each kind of page, on one core. The CPU is the limit, and much of it goes to forked gits."""

import json
import random
import re
import subprocess

from app_parts import WORDS, call, prose, send, wait

BASE, REPOS, ISSUES, FILES = "http://127.0.0.1:19400", 3, 25, 40
AUTH = {}
PAGES = {  # share, Traefik's pattern, method, path
    "assets": (0.53, "^/assets/", "GET", "/assets/img/logo.svg"),
    "api-repo": (0.12, "^/api/v1/repos/[^/]+/[^/]+$", "GET", "/api/v1/repos/{repo}"),
    "api-issues": (0.03, "^/api/v1/repos/.*/issues$", "GET", "/api/v1/repos/{repo}/issues?limit=10"),
    "api-edit-comment": (
        0.03,
        "^/api/v1/repos/.*/issues/comments/",
        "PATCH",
        "/api/v1/repos/{repo}/issues/comments/{comment}",
    ),
    "explore": (0.10, "^/explore/", "GET", "/explore/repos"),
    "git-refs": (0.06, "/info/refs$", "GET", "/{repo}.git/info/refs?service=git-upload-pack"),
    "issues": (0.01, "^/lab/[^/]+/issues$", "GET", "/{repo}/issues"),
    "issue": (0.03, "^/lab/[^/]+/issues/", "GET", "/{repo}/issues/{issue}"),
    "source": (0.01, "/src/branch/", "GET", "/{repo}/src/branch/main/{file}"),
    "commits": (0.01, "/commits/branch/", "GET", "/{repo}/commits/branch/main"),
    "repo-home": (0.02, "^/lab/[^/]+$", "GET", "/{repo}"),
    "raw": (0.05, "/raw/branch/", "GET", "/{repo}/raw/branch/main/{file}"),
}
CPU_BOUND, IDLE_LOOP = True, False
MIX = {f"{name}@file": share for name, (share, *_) in PAGES.items()}
TARGETS = {"app": "http://127.0.0.1:19402/metrics"}
PATHS, comments = [f"{WORDS[i % 6]}/{WORDS[i]}.py" for i in range(FILES)], {}
CONFIG = """I_AM_BEING_UNSAFE_RUNNING_AS_ROOT = true
RUN_USER = root
[server]
HTTP_ADDR = 127.0.0.1
HTTP_PORT = 19401
ROOT_URL = http://127.0.0.1:19400/
OFFLINE_MODE = true
DISABLE_SSH = true
[database]
DB_TYPE = sqlite3
SQLITE_JOURNAL_MODE = WAL
SQLITE_TIMEOUT = 20000
[security]
INSTALL_LOCK = true
[repository]
ENABLE_PUSH_CREATE_USER = true
DEFAULT_PUSH_CREATE_PRIVATE = false
[cron.update_checker]
ENABLED = false
[actions]
ENABLED = false
[log]
LEVEL = Warn
"""


async def request(http, name, rng):
    _, _, method, path = PAGES[name.removesuffix("@file")]
    repo = rng.choice(list(comments))
    path = path.format(
        repo=repo, file=rng.choice(PATHS), issue=rng.randint(1, ISSUES), comment=rng.choice(comments[repo])
    )
    await send(
        http,
        method,
        BASE + path,
        {"body": prose(rng, 30)} if method == "PATCH" else None,
        AUTH if path.startswith("/api") else None,
    )


def history(rng):
    """60 commits, for git fast-import."""
    data = lambda text: f"data {len(text)}\n{text}\n"
    code = lambda: "".join(
        f'def {prose(rng, 1)}({prose(rng, 1)}):\n    return "{prose(rng, 5)}"\n\n' for _ in range(15)
    )
    return "".join(
        f"commit refs/heads/main\ncommitter Lab <lab@lab.test> {1_700_000_000 + 3600 * i} +0000\n{data(prose(rng, 6))}"
        f"M 644 inline README.md\n{data(prose(rng, 200))}M 644 inline {PATHS[i % FILES]}\n{data(code())}"
        for i in range(60)
    )


def start(run, tmp):
    rng, gitea = random.Random(1), ["gitea", "--work-path", tmp, "--config", tmp / "app.ini"]
    do = lambda *words, **more: (
        subprocess.run(words, cwd=tmp, check=True, capture_output=True, text=True, **more).stdout
    )
    (tmp / "app.ini").write_text(CONFIG)
    rules = {"other": "^/", **{name: page[1] for name, page in PAGES.items()}}
    (tmp / "routes.yaml").write_text(
        json.dumps(
            {
                "http": {
                    "routers": {
                        name: {"rule": f"PathRegexp(`{rule}`)", "service": name, "entryPoints": ["web"]}
                        for name, rule in rules.items()
                    },
                    "services": {
                        name: {"loadBalancer": {"servers": [{"url": "http://127.0.0.1:19401"}]}} for name in rules
                    },
                }
            }
        )
    )
    run(
        "traefik",
        "--global.checkNewVersion=false",
        "--global.sendAnonymousUsage=false",
        "--providers.file.filename=routes.yaml",
        "--entryPoints.web.address=127.0.0.1:19400",
        "--entryPoints.metrics.address=127.0.0.1:19402",
        "--metrics.prometheus.entryPoint=metrics",
    )
    run(*gitea, "web")
    wait("http://127.0.0.1:19401/api/healthz")
    do(
        *gitea,
        "admin",
        "user",
        "create",
        "--username",
        "lab",
        "--password",
        "lab-password",
        "--email",
        "lab@lab.test",
        "--must-change-password=false",
    )
    token = re.search(
        "[0-9a-f]{40}",
        do(*gitea, "admin", "user", "generate-access-token", "--username", "lab", "--scopes", "all", "--raw"),
    )[0]
    AUTH["Authorization"], api = f"token {token}", "http://127.0.0.1:19401/api/v1"
    for repo in (f"lab/{word}" for word in WORDS[:REPOS]):
        do("git", "init", "--bare", repo)
        do("git", "-C", repo, "fast-import", input=history(rng))
        do("git", "-C", repo, "push", f"http://lab:{token}@127.0.0.1:19401/{repo}.git", "main")
        for _ in range(ISSUES):
            call("POST", f"{api}/repos/{repo}/issues", {"title": prose(rng, 6), "body": prose(rng, 80)}, AUTH)
        comments[repo] = [
            call("POST", f"{api}/repos/{repo}/issues/{1 + i % ISSUES}/comments", {"body": prose(rng, 30)}, AUTH)["id"]
            for i in range(2 * ISSUES)
        ]
    wait(f"{BASE}/explore/repos")
