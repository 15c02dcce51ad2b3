# yaml-language-server: $schema=../loadline.schema.json
# A Go gRPC server, whose replicas are found through a headless Kubernetes service.
systems:
  - name: inventory
    scrape:
      dns: ["http://inventory-headless.prod.svc:9090/metrics"]
    requests:
      counter: grpc_server_handled_total{grpc_type="unary"}
      histogram: grpc_server_handling_seconds{grpc_type="unary"}
      # Started requests keep the offered load true once the server falls behind.
      arrivals: grpc_server_started_total{grpc_type="unary"}
      class_labels: [grpc_method]
      ignore: [Check]
    resources:
      - name: cpu
        busy_seconds: process_cpu_seconds_total
        servers: go_sched_gomaxprocs_threads
