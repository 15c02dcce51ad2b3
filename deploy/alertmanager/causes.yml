# A Prometheus rule for alertmanager.yml. Load it beside ../prometheus/rules.yml.
# It fires for each system that has an alert of overload, with one `cause` for all that share one.

groups:
  - name: loadline-causes
    rules:
      - alert: LoadlineOverload
        expr: >-
          label_replace(label_replace(
          max by (system, cause, origin, state) (loadline_alert_cause),
          "severity", "warning", "state", "at_risk"), "severity", "critical", "state", "saturated")
        annotations:
          summary: >-
            {{ $labels.system }} is {{ if eq $labels.state "saturated" }}saturated{{ else }}at risk
            {{- with printf "round(min(loadline_time_to_saturation_seconds{system=%q})) < Inf" $labels.system | query }},
            and saturates in about {{ . | first | value | humanizeDuration }}{{ end }}{{ end }}. The cause: {{ $labels.cause }}
