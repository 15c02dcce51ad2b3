prometheus:
  # The Prometheus, Thanos, Mimir or VictoriaMetrics in which to find services. Required, unless you give `config`.
  url: ""
  # Watch only the requests whose labels fit these PromQL conditions, such as 'namespace=~"shop|search"'.
  select: ""
  # Headers to send, such as { X-Scope-OrgID: shop }. They show in the pod's spec, so put no secret here.
  headers: {}
  # Keys of `secret` that hold a bearer token, and the authorities to trust.
  tokenKey: ""
  caKey: ""
  # How often to look for new services.
  refresh: 10m

# A config of your own, as text or as a map, in place of finding services. SLOs, OAuth 2 and SigV4 need one.
# Start from what `loadline init URL` prints: helm install ... --set-file config=loadline.yaml
config:

# The name of a Secret, whose keys become files in /etc/loadline-secret.
secret: ""

# Pods among which the systems are split. More than one needs `config`.
shards: 1

image:
  # A released chart names its own image. From a clone, set this to where you pushed yours.
  repository: loadline
  # The chart's appVersion by default.
  tag: ""
  pullPolicy: IfNotPresent
  pullSecrets: []

# Keeps what was found and learned when the pod is replaced.
persistence:
  enabled: true
  size: 4Gi
  # The cluster's default class by default.
  storageClass: ""

# For a few hundred systems. A thousand take about 768Mi.
resources:
  requests: { cpu: 100m, memory: 256Mi }
  limits: { memory: 2Gi }

# Made only where the Prometheus Operator is installed. Elsewhere the pod has prometheus.io annotations.
serviceMonitor:
  enabled: true
  # Those by which your Prometheus selects it, such as { release: kube-prometheus-stack }.
  labels: {}

# The alerting rules, as a PrometheusRule.
rules:
  enabled: false
  labels: {}

# The dashboards, as a ConfigMap for Grafana's sidecar.
dashboards:
  enabled: false
  labels: { grafana_dashboard: "1" }

serviceAccount:
  # Such as the role of a workload identity. loadline itself never calls the Kubernetes API.
  annotations: {}

extraArgs: []
env: []
podAnnotations: {}
podLabels: {}
# On OpenShift, which assigns its own group, set this to null.
podSecurityContext: { fsGroup: 65532 }
priorityClassName: ""
nodeSelector: {}
tolerations: []
affinity: {}
