# yaml-language-server: $schema=../loadline.schema.json
# Every workload of an Istio mesh, read from Mimir, with CPU time from cAdvisor and limits from kube-state-metrics.
# The number of queries is the same however many workloads there are. `loadline init` writes such entries for a cluster.
interval: 30s
window: 4h
systems:
  - name: mesh
    prometheus:
      url: https://mimir.example.com/prometheus
      http_headers:
        X-Scope-OrgID: { values: [platform] }
      authorization: { credentials_file: /run/secrets/mimir-token }
    # A system for each combination, named mesh:NAMESPACE:WORKLOAD. `workload` follows from the name of the pod.
    for_each: [namespace, workload]
    labels: { team: platform }
    requests:
      histogram: istio_request_duration_milliseconds{reporter="destination"}
      # Istio has no route label by default, and different callers often ask for different things.
      class_labels: [source_workload]
    # A limit binds each container alone, so the application and its proxy are two resources.
    resources:
      - name: cpu
        busy_seconds: container_cpu_usage_seconds_total{container!~"|POD|istio-proxy"}
        servers: kube_pod_container_resource_limits{resource="cpu",container!="istio-proxy"}
        # The cores of a node, for pods with no limit. One Node.js or Python process uses one core whatever its
        # limit, so such workloads need an entry of their own, with the number of their workers here.
        max_servers: 16
      - name: proxy
        busy_seconds: container_cpu_usage_seconds_total{container="istio-proxy"}
        servers: kube_pod_container_resource_limits{resource="cpu",container="istio-proxy"}
    slos:
      - { percentile: 0.99, threshold: 1s }
