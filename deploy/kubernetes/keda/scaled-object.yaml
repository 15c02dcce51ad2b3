# Scales the Deployment `shop` to loadline_desired_replicas. Change the names, the address and the bounds.
apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata:
  name: shop
spec:
  scaleTargetRef: { name: shop }
  # Never 0: with no replica there are no metrics, and nothing would ask for the first.
  minReplicaCount: 2
  maxReplicaCount: 50
  pollingInterval: 15
  # There is no `fallback`, which would set a fixed count. While a metric fails, the HPA does not scale down.
  advanced:
    horizontalPodAutoscalerConfig:
      behavior:
        # loadline already holds its count and lowers it in steps.
        scaleDown: { stabilizationWindowSeconds: 60 }
  triggers:
    - type: prometheus
      metricType: AverageValue
      metadata:
        serverAddress: http://prometheus-operated.monitoring:9090
        # `max` makes one value of several loadlines. A sum would double the replicas.
        # The HPA ignores a rise of up to a tenth, so such a rise asks for the first count beyond that.
        query: floor(1.1 * (max(loadline_replicas{system="shop"}) < max(loadline_desired_replicas{system="shop"}))) + 1 > max(loadline_desired_replicas{system="shop"}) or max(loadline_desired_replicas{system="shop"})
        threshold: "1"
        # An absent value is an error, and not 0.
        ignoreNullValues: "false"
    # To scale up while loadline is down, add this. Every container then needs a CPU request.
    # - type: cpu
    #   metricType: Utilization
    #   metadata: { value: "90" }
