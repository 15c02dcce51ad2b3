# yaml-language-server: $schema=loadline.schema.json
#
# `loadline init URL` writes a file like this for your own service, and `loadline check --config.file FILE`
# tries it. Every key is in docs/config.md. A duration is seconds (0.5) or has a unit (500ms, 15s, 2h).

# These are the defaults. A system may set its own.
interval: 15s      # between samples
assess_every: 1m   # between assessments
window: 2h         # history used to learn what requests cost
horizon: 1h        # how far ahead to warn
sensitivity: 0.5   # from 0 (the fewest false alerts) to 1 (the earliest warnings)

systems:
  - name: shop

    # One page for each replica. To read a Prometheus instead, which also gives history, replace this with
    #   prometheus: { url: "http://127.0.0.1:9090" }
    # and add {job="shop"} to the selectors.
    scrape:
      urls: ["http://127.0.0.1:8080/metrics"]

    requests:
      # A PromQL selector. With no histogram, use `counter:`.
      histogram: http_request_duration_seconds{code!="404"}
      # Each value is a class of requests with a cost of its own.
      class_labels: [route]
      # Classes to leave out. Their work counts as background.
      ignore: [/metrics, /healthz]

    resources:
      - name: cpu
        # Or `idle_seconds:`, or a `utilization:` gauge.
        busy_seconds: process_cpu_seconds_total
        # The cores that one replica may use: a number, or a metric.
        servers: 1

    # loadline warns before these are missed. Without `class`, an objective covers all requests.
    slos:
      - { class: /download, percentile: 0.95, threshold: 1s }
      - { percentile: 0.99, threshold: 2s }
