apiVersion: v2
name: loadline
description: Learns what each kind of request costs from Prometheus metrics, and warns before a service saturates
type: application
version: 0.1.0
appVersion: 0.1.0
kubeVersion: ">=1.25.0-0"
keywords: [prometheus, capacity, autoscaling]
