"""A gateway, two replicas of a catalog, an order service and their shared PostgreSQL. The catalog limits the mix, and the database /checkout."""

from chain import Chain

CPU_BOUND = True
MIX = {"/home": 0.33, "/product": 0.38, "/search": 0.17, "/account": 0.07, "/checkout": 0.05}
shop = Chain(
    {
        "gateway": (
            1,
            1,
            {
                "/home": {"calls": [["catalog", "/list", 1], ["catalog", "/item", 0.5]]},
                "/product": {"calls": [["catalog", "/item", 1], ["orders", "/stock", 0.5]]},
                "/search": {"calls": [["catalog", "/find", 1]]},
                "/account": {"calls": [["orders", "/history", 1]]},
                "/checkout": {"calls": [["catalog", "/item", 1.5], ["orders", "/place", 1]]},
            },
        ),
        "catalog": (
            0.17,
            2,
            {"/item": {"cpu": 100, "rows": 10}, "/list": {"cpu": 1200}, "/find": {"cpu": 3500, "rows": 2000}},
        ),
        "orders": (
            0.2,
            1,
            {"/stock": {"rows": 10}, "/history": {"cpu": 500, "rows": 5000}, "/place": {"cpu": 300, "rows": 50000}},
        ),
    },
    database_cores=0.3,
)
TARGETS, request, start, stop = shop.targets, shop.request, shop.start, shop.stop
