# Lets hpa.yaml scale up while loadline is down: kubectl patch hpa shop --type json --patch-file cpu-guard.yaml
# It needs metrics-server. While any of its metrics is missing, an HPA does not scale down.
- op: add
  path: /spec/metrics/-
  value:
    type: Resource
    resource:
      name: cpu
      # Set this to 90% of the cores that a pod can use. Unlike a percentage, it works for pods with no CPU request.
      target: { type: AverageValue, averageValue: 900m }
