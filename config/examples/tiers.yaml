# yaml-language-server: $schema=../loadline.schema.json
# An application and its database, with classes defined by patterns, a closed class, and costs.
systems:
  - name: shop
    prometheus: { url: "http://127.0.0.1:9090" }
    cost: 0.20   # of one replica for one hour
    requests:
      histogram: http_request_duration_seconds{job="shop"}
      in_flight: http_requests_in_flight{job="shop"}
      class_labels: [route]
      classes:
        - { name: downloads, match: { route: "/files/.*" } }
        # A fixed number of people, each of whom waits for one answer before asking again.
        - { name: back-office, match: { route: "/admin/.*" }, population: 20 }
      ignore: [/metrics]
    resources:
      - name: cpu
        busy_seconds: process_cpu_seconds_total{job="shop"}
        servers: 2
      - name: db-cpu
        idle_seconds: node_cpu_seconds_total{instance="db:9100",mode=~"idle|iowait"}
      - name: db-disk
        busy_seconds: node_disk_io_time_seconds_total{instance="db:9100",device="sda"}
        operations: '{__name__=~"node_disk_(reads|writes)_completed_total",instance="db:9100",device="sda"}'
    slos:
      - { class: downloads, percentile: 0.95, threshold: 1s, penalty: 0.01 }
