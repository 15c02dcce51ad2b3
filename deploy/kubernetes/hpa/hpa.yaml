# Scales the Deployment `shop` to loadline_desired_replicas, through the rule in adapter-values.yaml.
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  name: shop
spec:
  scaleTargetRef: { apiVersion: apps/v1, kind: Deployment, name: shop }
  minReplicas: 2
  maxReplicas: 50
  # The HPA takes the highest count that a metric asks for. While one is missing, it does not scale down.
  metrics:
    - type: External
      external:
        metric:
          name: loadline_desired_replicas
          selector:
            matchLabels: { system: shop }
        target: { type: AverageValue, averageValue: "1" }
    # Scales up while loadline is down. The target is high, so that it seldom decides otherwise.
    - type: Resource
      resource:
        name: cpu
        target: { type: Utilization, averageUtilization: 90 }
  behavior:
    # By default the HPA ignores a change of under 10%. Before Kubernetes 1.33, take this line out.
    scaleUp: { tolerance: "0" }
    # loadline already holds its count and lowers it in steps.
    scaleDown: { stabilizationWindowSeconds: 60 }
