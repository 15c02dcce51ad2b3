# The Prometheus that scrapes loadline. The dashboards work with any Prometheus data source.
apiVersion: 1
datasources:
  - name: Prometheus
    type: prometheus
    access: proxy
    url: http://prometheus:9090
    isDefault: true
