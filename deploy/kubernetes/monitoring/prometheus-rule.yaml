# Made from deploy/prometheus/rules.yml by: ./wrap-rules > prometheus-rule.yaml
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  name: loadline
spec:
  groups:
    - name: loadline
      rules:
        # The base of every runbook link: the manual that loadline itself serves.
        # To link elsewhere, replace "http://$1/docs" with the address of your copy of docs/.
        - record: loadline:docs:info
          expr: >-
            group by (url) (label_replace(topk(1, last_over_time(loadline_build_info[1h])),
            "url", "http://$1/docs", "instance", "(.*)"))
        - alert: LoadlineSaturated
          expr: max without (instance, pod, alert) (last_over_time(loadline_alert{alert="saturated"}[2m])) == 1
          labels:
            severity: critical
          annotations:
            summary: "{{ $labels.system }}: {{ $labels.resource }} is saturated"
            description: >-
              {{ $labels.system }} is sent more work than its {{ $labels.resource }} can do, so its queue grows.
              {{- with printf "round(max(loadline_offered_load_ratio{system=%q,resource=%q}), 0.01)" $labels.system $labels.resource | query }}
              The load is {{ . | first | value | humanizePercentage }} of capacity.{{ end }}
              {{- with printf "loadline_driving_class{system=%q,resource=%q}" $labels.system $labels.resource | query }}
              The class {{ . | first | label "class" }} drives it.{{ end }}
            runbook_url: '{{ range query "loadline:docs:info" }}{{ .Labels.url }}{{ end }}/alerts.md#saturated'
        - alert: LoadlineSaturationPredicted
          expr: max without (instance, pod, alert) (last_over_time(loadline_alert{alert="saturation_predicted"}[2m])) == 1
          labels:
            severity: warning
          annotations:
            summary: "{{ $labels.system }}: {{ $labels.resource }} is heading for saturation"
            description: >-
              The {{ $labels.resource }} of {{ $labels.system }} is unusually high, or will saturate if its load goes on as forecast.
              {{- with printf "round(min(loadline_time_to_saturation_seconds{system=%q,resource=%q})) < Inf" $labels.system $labels.resource | query }}
              About {{ . | first | value | humanizeDuration }} is left.{{ end }}
              {{- with printf "round(max(loadline_offered_load_ratio{system=%q,resource=%q}), 0.01)" $labels.system $labels.resource | query }}
              The load is {{ . | first | value | humanizePercentage }} of capacity.{{ end }}
              {{- with printf "loadline_driving_class{system=%q,resource=%q}" $labels.system $labels.resource | query }}
              The class {{ . | first | label "class" }} drives it.{{ end }}
              {{- with printf "round(max(loadline_unexplained_load_ratio{system=%q,resource=%q}), 0.01) >= 0.05" $labels.system $labels.resource | query }}
              The traffic does not explain {{ . | first | value | humanizePercentage }} of capacity.{{ end }}
            runbook_url: '{{ range query "loadline:docs:info" }}{{ .Labels.url }}{{ end }}/alerts.md#saturation_predicted'
        - alert: LoadlineRequestsFailing
          expr: max without (instance, pod, alert) (last_over_time(loadline_alert{alert="requests_failing"}[2m])) == 1
          labels:
            severity: warning
          annotations:
            summary: "{{ $labels.system }}: requests fail or are refused"
            description: >-
              {{ $labels.system }} does not serve all its requests.
              {{- with printf "round(max(loadline_unserved_ratio{system=%q}), 0.01)" $labels.system | query }}
              {{ . | first | value | humanizePercentage }} fail or are refused.{{ end }}
              {{- with printf "topk(1, loadline_unserved_rate{system=%q})" $labels.system | query }}
              Most are {{ . | first | label "outcome" }} requests of {{ . | first | label "class" }}.{{ end }}
              {{- with printf "round(min(loadline_refusal_limit_rate{system=%q}))" $labels.system | query }}
              It refuses what goes beyond {{ . | first | value }} req/s.{{ end }}
            runbook_url: '{{ range query "loadline:docs:info" }}{{ .Labels.url }}{{ end }}/alerts.md#requests_failing'
        - alert: LoadlineReplicaHot
          expr: max without (instance, pod, alert) (last_over_time(loadline_alert{alert="replica_hot"}[2m])) == 1
          labels:
            severity: warning
          annotations:
            summary: "{{ $labels.system }}: one replica's {{ $labels.resource }} is far busier than the others'"
            description: >-
              One replica of {{ $labels.system }} is stuck, or gets more than its share of the work. loadline's page names it.
            runbook_url: '{{ range query "loadline:docs:info" }}{{ .Labels.url }}{{ end }}/alerts.md#replica_hot'
        - alert: LoadlineReplicasUnread
          expr: max without (instance, pod, alert) (last_over_time(loadline_alert{alert="replicas_unread"}[2m])) == 1
          for: 5m
          labels:
            severity: info
          annotations:
            summary: "{{ $labels.system }}: some replicas cannot be read"
            description: >-
              loadline takes the replicas of {{ $labels.system }} that it cannot read to serve on, and does not scale it down.
              {{- with printf "max(loadline_unread_replicas{system=%q})" $labels.system | query }}
              There are {{ . | first | value }} of them.{{ end }}
            runbook_url: '{{ range query "loadline:docs:info" }}{{ .Labels.url }}{{ end }}/alerts.md#replicas_unread'
        - alert: LoadlineBurstOverload
          expr: max without (instance, pod, alert) (last_over_time(loadline_alert{alert="burst_overload"}[2m])) == 1
          labels:
            severity: warning
          annotations:
            summary: "{{ $labels.system }}: bursts overload {{ $labels.resource }}"
            description: >-
              The {{ $labels.resource }} of {{ $labels.system }} keeps up on average, but not during bursts of traffic.
              {{- with printf "round(max(loadline_offered_load_ratio{system=%q,resource=%q}), 0.01)" $labels.system $labels.resource | query }}
              The load is {{ . | first | value | humanizePercentage }} of capacity.{{ end }}
              {{- with printf "loadline_driving_class{system=%q,resource=%q}" $labels.system $labels.resource | query }}
              The class {{ . | first | label "class" }} drives it.{{ end }}
            runbook_url: '{{ range query "loadline:docs:info" }}{{ .Labels.url }}{{ end }}/alerts.md#burst_overload'
        - alert: LoadlineSloAtRisk
          expr: max without (instance, pod, alert) (last_over_time(loadline_alert{alert="slo_at_risk"}[2m])) == 1
          labels:
            severity: warning
          annotations:
            summary: "{{ $labels.system }}: the latency objective of {{ or $labels.class `all requests` }} is at risk"
            description: >-
              {{ $labels.system }} is predicted to miss the latency objective of {{ or $labels.class "all requests" }}.
              {{- with printf "round(min(loadline_time_to_slo_breach_seconds{system=%q,class=%q})) > 0 < Inf" $labels.system $labels.class | query }}
              About {{ . | first | value | humanizeDuration }} is left.{{ end }}
              {{- with printf "loadline_driving_class{system=%q} and on (resource) topk(1, loadline_offered_load_ratio{system=%q})" $labels.system $labels.system | query }}
              The class {{ . | first | label "class" }} drives the load.{{ end }}
            runbook_url: '{{ range query "loadline:docs:info" }}{{ .Labels.url }}{{ end }}/alerts.md#slo_at_risk'
        - alert: LoadlineDemandChanged
          expr: max without (instance, pod, alert) (last_over_time(loadline_alert{alert="demand_changed"}[2m])) == 1
          labels:
            severity: info
          annotations:
            summary: "{{ $labels.system }}: the cost of {{ or $labels.class `its requests` }} changed"
            description: >-
              A request{{ with $labels.class }} of {{ . }}{{ end }} costs {{ $labels.system }} more or less than it did, as after a deploy.
              {{- with printf "topk(1, loadline_release_capacity_ratio{system=%q} and on (system) loadline_release_running == 1)" $labels.system | query }}
              Its latest release, {{ . | first | label "new_release" }}, has {{ . | first | value | humanizePercentage }} of the
              capacity of {{ . | first | label "old_release" }}.{{ end }}
              {{- with printf "topk(1, loadline_demand_seconds{system=%q,class=%q})" $labels.system $labels.class | query }}
              It now takes {{ . | first | value | humanizeDuration }} of {{ . | first | label "resource" }}.{{ end }}
            runbook_url: '{{ range query "loadline:docs:info" }}{{ .Labels.url }}{{ end }}/alerts.md#demand_changed'
        - alert: LoadlineModelUntrusted
          expr: max without (instance, pod, alert) (last_over_time(loadline_alert{alert="model_untrusted"}[2m])) == 1
          for: 15m
          labels:
            severity: info
          annotations:
            summary: "{{ $labels.system }}: predictions cannot be trusted"
            description: >-
              The model does not explain what {{ $labels.system }} does, so it warns only of what is measured.
              loadline's page gives the reason.
            runbook_url: '{{ range query "loadline:docs:info" }}{{ .Labels.url }}{{ end }}/alerts.md#model_untrusted'
        - alert: LoadlineDown
          expr: up{job="loadline"} == 0 or absent(up{job="loadline"})
          for: 5m
          labels:
            severity: critical
          annotations:
            summary: "loadline is down"
            description: >-
              Prometheus cannot scrape {{ or $labels.instance "any loadline" }}, which therefore warns of nothing.
              Read its log: it says there why it cannot start.
            runbook_url: '{{ range query "loadline:docs:info" }}{{ .Labels.url }}{{ end }}/operations.md#alerts-about-loadline'
        - alert: LoadlineSourceDown
          expr: max without (instance, pod) (loadline_up) == 0
          for: 10m
          labels:
            severity: warning
          annotations:
            summary: "{{ $labels.system }}: loadline cannot read its metrics"
            description: >-
              {{ $labels.system }} gets no warnings while its metrics cannot be read. loadline's page gives the cause.
            runbook_url: '{{ range query "loadline:docs:info" }}{{ .Labels.url }}{{ end }}/operations.md#alerts-about-loadline'
        - alert: LoadlineReloadFailed
          expr: loadline_config_last_reload_successful == 0
          for: 10m
          labels:
            severity: warning
          annotations:
            summary: "loadline refused its new config"
            description: >-
              {{ $labels.instance }} runs on its old config, and would not start on the new one.
            runbook_url: '{{ range query "loadline:docs:info" }}{{ .Labels.url }}{{ end }}/operations.md#alerts-about-loadline'
        - alert: LoadlineStorageFailing
          expr: loadline_storage_up == 0
          for: 10m
          labels:
            severity: warning
          annotations:
            summary: "loadline cannot store its state"
            description: >-
              {{ $labels.instance }} works from memory, and would lose what it has learned at a restart.
            runbook_url: '{{ range query "loadline:docs:info" }}{{ .Labels.url }}{{ end }}/operations.md#alerts-about-loadline'
