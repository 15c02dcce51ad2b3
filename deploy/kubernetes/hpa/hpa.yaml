# Scales the Deployment `shop` to loadline_desired_replicas, through the rule in adapter-values.yaml.
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  name: shop
spec:
  scaleTargetRef: { apiVersion: apps/v1, kind: Deployment, name: shop }
  minReplicas: 2
  maxReplicas: 50
  # While the metric is missing, the HPA holds the count. cpu-guard.yaml lets it scale up meanwhile.
  metrics:
    - type: External
      external:
        metric:
          name: loadline_desired_replicas
          selector:
            matchLabels: { system: shop }
        target: { type: AverageValue, averageValue: "1" }
  behavior:
    # loadline already holds its count and lowers it in steps.
    scaleDown: { stabilizationWindowSeconds: 60 }
