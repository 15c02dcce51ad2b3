# yaml-language-server: $schema=../loadline.schema.json
# Every workload of an Istio mesh, read from Mimir, with CPU time from cAdvisor and limits from kube-state-metrics.
# One entry makes three queries an interval, however many workloads there are.
interval: 30s
window: 4h
systems:
  - name: mesh
    prometheus:
      url: https://mimir.example.com/prometheus
      http_headers:
        X-Scope-OrgID: { values: [platform] }
      authorization: { credentials_file: /run/secrets/mimir-token }
    # A system for each combination, named mesh:NAMESPACE:WORKLOAD.
    for_each: [destination_workload_namespace, destination_workload]
    labels: { team: platform }
    requests:
      histogram: istio_request_duration_milliseconds{reporter="destination"}
      # Istio has no route label by default, and different callers often ask for different things.
      class_labels: [source_workload]
    resources:
      - name: cpu
        # These series have no workload label. Here each workload's main container has the workload's name.
        # docs/sources.md shows how to derive the label from the pod's name instead.
        for_each: [namespace, container]
        busy_seconds: container_cpu_usage_seconds_total{container!=""}
        servers: kube_pod_container_resource_limits{resource="cpu"}
    slos:
      - { percentile: 0.99, threshold: 1s }
