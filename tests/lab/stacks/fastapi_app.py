import random

from fastapi import FastAPI
from prometheus_fastapi_instrumentator import Instrumentator

app = FastAPI()
Instrumentator().instrument(app).expose(app)
ITEMS = [{"id": i, "name": f"{random.getrandbits(96):x}", "price": random.random() * 100} for i in range(30000)]


@app.get("/items/{id}")
def item(id: int):
    return ITEMS[id : id + 10]


@app.get("/search")
def search(q: str):
    return sorted((one for one in ITEMS if q[:2] in one["name"]), key=lambda one: one["price"])[:30]


@app.get("/report")
def report():
    return random.sample(ITEMS, random.randint(1500, 3500))
