"""Matrix Synapse and its PostgreSQL on one core, with 24 people chatting in 12 rooms. The CPU is the limit, and messages are stored in batches."""

import json
import random
import uuid

from app_parts import call, prose, relay, send, wait
from parts import postgresql

API, PEOPLE, ROOMS = "http://127.0.0.1:19400/_matrix/client/v3", 24, 12
CPU_BOUND = True
MIX = {
    "WhoamiRestServlet": 0.15,
    "ProfileRestServlet": 0.16,
    "RoomTypingRestServlet": 0.20,
    "ReceiptRestServlet": 0.08,
    "AccountDataServlet": 0.04,
    "KeyQueryServlet": 0.07,
    "RoomEventServlet": 0.07,
    "JoinedRoomMemberListRestServlet": 0.08,
    "RoomStateRestServlet": 0.03,
    "RoomMessageListRestServlet": 0.03,
    "SyncRestServlet": 0.06,
    "RoomSendEventRestServlet": 0.03,
}
TARGETS = {"app": "http://127.0.0.1:19499/metrics"}
people, events = [], {}


def message(rng, room):
    return (
        "PUT",
        f"{API}/rooms/{room}/send/m.room.message/{uuid.uuid4()}",
        {"msgtype": "m.text", "body": prose(rng, rng.randrange(3, 30))},
    )


async def request(http, name, rng):
    me, other = rng.sample(people, 2)
    room = rng.choice(me["rooms"])
    method, url, body = {
        "WhoamiRestServlet": ("GET", f"{API}/account/whoami", None),
        "ProfileRestServlet": ("GET", f"{API}/profile/{other['id']}", None),
        "RoomTypingRestServlet": (
            "PUT",
            f"{API}/rooms/{room}/typing/{me['id']}",
            {"typing": rng.random() < 0.5, "timeout": 30000},
        ),
        "ReceiptRestServlet": ("POST", f"{API}/rooms/{room}/receipt/m.read/{events[room][-1]}", {}),
        "AccountDataServlet": (
            "PUT",
            f"{API}/user/{me['id']}/account_data/im.vector.setting.breadcrumbs",
            {"recent_rooms": [room]},
        ),
        "KeyQueryServlet": ("POST", f"{API}/keys/query", {"device_keys": {other["id"]: []}}),
        "RoomEventServlet": ("GET", f"{API}/rooms/{room}/event/{rng.choice(events[room][-20:])}", None),
        "JoinedRoomMemberListRestServlet": ("GET", f"{API}/rooms/{room}/joined_members", None),
        "RoomStateRestServlet": ("GET", f"{API}/rooms/{room}/state", None),
        "RoomMessageListRestServlet": ("GET", f"{API}/rooms/{room}/messages?dir=b&limit=20", None),
        "SyncRestServlet": ("GET", f"{API}/sync?timeout=0&since={me['since']}", None),
        "RoomSendEventRestServlet": message(rng, room),
    }[name]
    answer = await send(http, method, url, body, me["auth"])
    if name == "SyncRestServlet":
        me["since"] = json.loads(answer)["next_batch"]
    if name == "RoomSendEventRestServlet":
        events[room].append(json.loads(answer)["event_id"])


def start(run, tmp):
    postgresql(run, tmp, "CREATE DATABASE synapse ENCODING 'UTF8' LOCALE 'C' TEMPLATE template0")
    rng, free, here = random.Random(1), {"per_second": 10000, "burst_count": 10000}, {"bind_addresses": ["127.0.0.1"]}
    (tmp / "key").write_text(f"ed25519 a_lab {'A' * 43}\n")
    (tmp / "log.yaml").write_text(
        json.dumps(
            {
                "version": 1,
                "handlers": {"out": {"class": "logging.StreamHandler"}},
                "root": {"level": "WARNING", "handlers": ["out"]},
            }
        )
    )
    (tmp / "synapse.yaml").write_text(
        json.dumps(
            {
                "server_name": "lab.test",
                "report_stats": False,
                "trusted_key_servers": [],
                "federation_domain_whitelist": [],
                "send_federation": False,
                "signing_key_path": "key",
                "macaroon_secret_key": "lab",
                "log_config": "log.yaml",
                "media_store_path": "media",
                "enable_metrics": True,
                "listeners": [
                    {"port": 19400, "type": "http", "resources": [{"names": ["client"]}], **here},
                    {"port": 19401, "type": "metrics", **here},
                ],
                "database": {
                    "name": "psycopg2",
                    "args": {
                        "user": "postgres",
                        "dbname": "synapse",
                        "host": "127.0.0.1",
                        "port": 19432,
                        "cp_min": 5,
                        "cp_max": 10,
                    },
                },
                "enable_registration": True,
                "enable_registration_without_verification": True,
                "bcrypt_rounds": 4,
                "presence": {"enabled": False},
                "background_updates": {"sleep_enabled": False},
                "caches": {"sync_response_cache_duration": 0},
                "rc_message": free,
                "rc_registration": free,
                "rc_room_creation": free,
                "rc_profile": free,
                "rc_joins": {"local": free},
                "rc_joins_per_room": free,
            }
        )
    )
    run("synapse_homeserver", "-c", "synapse.yaml")
    wait("http://127.0.0.1:19400/health")
    for i in range(PEOPLE):
        new = call(
            "POST", f"{API}/register", {"username": f"user{i}", "password": "lab", "auth": {"type": "m.login.dummy"}}
        )
        people.append({"id": new["user_id"], "auth": {"Authorization": f"Bearer {new['access_token']}"}, "rooms": []})
    for i in range(ROOMS):
        members = [people[(2 * i + j) % PEOPLE] for j in range(6)]
        room = call("POST", f"{API}/createRoom", {"preset": "public_chat", "name": prose(rng, 2)}, members[0]["auth"])[
            "room_id"
        ]
        for member in members:
            call("POST", f"{API}/join/{room}", {}, member["auth"])
            member["rooms"].append(room)
        events[room] = [call(*message(rng, room), rng.choice(members)["auth"])["event_id"] for _ in range(20)]
    for person in people:
        person["since"] = call("GET", f"{API}/sync", headers=person["auth"])["next_batch"]
    relay(
        "http://127.0.0.1:19401/metrics",
        r"process_\w+|synapse_http_server_(?:response_time_seconds_\w+|requests_received_total|in_flight_requests_count|response_ru_.time_seconds_total)",
    )
