# One notification for each cause, however many systems feel it. It needs the rule in causes.yml.

route:
  receiver: on-call
  group_by: [alertname, system]
  routes:
    - matchers: ['alertname = "LoadlineOverload"']
      group_by: [cause]
      # A callee's alert and its callers' come within an assessment or two of each other.
      group_wait: 1m

# A system's own alerts stay in Prometheus, and are sent only while it has no cause, as on a shard.
inhibit_rules:
  - source_matchers: ['alertname = "LoadlineOverload"']
    target_matchers: ['alertname =~ "LoadlineSaturated|LoadlineSaturationPredicted|LoadlineBurstOverload|LoadlineSloAtRisk"']
    equal: [system]

receivers:
  - name: on-call
    webhook_configs:
      - url: http://127.0.0.1:5001/    # replace it with your own receiver
