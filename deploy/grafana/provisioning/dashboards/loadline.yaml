# Loads the files of deploy/grafana/dashboards, once they are copied or mounted at this path.
apiVersion: 1
providers:
  - name: loadline
    folder: loadline
    type: file
    options:
      path: /var/lib/grafana/dashboards
