rule_files: [causes.yml]

tests:
  - input_series:
      - { series: 'loadline_alert_cause{system="shop:postgres",cause="GET /search at gateway",origin="postgres",state="at_risk"}', values: 1x5 }
      - { series: 'loadline_time_to_saturation_seconds{system="shop:postgres",resource="cpu"}', values: 1200x5 }
      - { series: 'loadline_alert_cause{system="shop:catalog",cause="GET /search at gateway",origin="postgres",state="saturated"}', values: 1x5 }
    alert_rule_test:
      - eval_time: 1m
        alertname: LoadlineOverload
        exp_alerts:
          - exp_labels: { system: "shop:postgres", cause: GET /search at gateway, origin: postgres, state: at_risk, severity: warning }
            exp_annotations: { summary: "shop:postgres is at risk, and saturates in about 20m 0s. The cause: GET /search at gateway" }
          - exp_labels: { system: "shop:catalog", cause: GET /search at gateway, origin: postgres, state: saturated, severity: critical }
            exp_annotations: { summary: "shop:catalog is saturated. The cause: GET /search at gateway" }
