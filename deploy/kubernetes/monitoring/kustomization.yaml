# For the Prometheus Operator. Goes with either of the other two folders.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - service-monitor.yaml
  - prometheus-rule.yaml
