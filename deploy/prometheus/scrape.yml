# Add these to your prometheus.yml.

rule_files:
  - rules.yml

scrape_configs:
  # The rules expect this job name.
  - job_name: loadline
    # A fleet's labels, such as `namespace`, describe the watched system and not loadline.
    honor_labels: true
    static_configs:
      - targets: ["127.0.0.1:9766"]
