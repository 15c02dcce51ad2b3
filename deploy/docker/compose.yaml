# The demo, with Prometheus and Grafana: docker compose -f deploy/docker/compose.yaml up --build
# loadline is at http://127.0.0.1:9766, Prometheus at http://127.0.0.1:9090, Grafana at http://127.0.0.1:3000.

name: loadline

services:
  demo:
    build:
      context: ../..
      dockerfile: deploy/docker/Dockerfile
    command: [demo, --keep-running, "--web.listen-address=:9766"]
    ports: ["127.0.0.1:9766:9766"]
    read_only: true
    cap_drop: [ALL]
    depends_on: [prometheus, grafana]

  prometheus:
    image: prom/prometheus:v3.5.0
    volumes:
      - ./prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ../prometheus/rules.yml:/etc/prometheus/rules.yml:ro
    ports: ["127.0.0.1:9090:9090"]

  grafana:
    image: grafana/grafana:12.1.0
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
    volumes:
      - ../grafana/provisioning:/etc/grafana/provisioning:ro
      - ../grafana/dashboards:/var/lib/grafana/dashboards:ro
    ports: ["127.0.0.1:3000:3000"]
