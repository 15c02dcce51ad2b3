# For compose.yaml. The demo runs ten times faster than life, and so does this.

global:
  scrape_interval: 2s
  evaluation_interval: 2s

rule_files:
  - rules.yml

scrape_configs:
  - job_name: loadline
    honor_labels: true
    static_configs:
      - targets: ["demo:9766"]
