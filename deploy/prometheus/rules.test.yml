# promtool test rules rules.test.yml

rule_files:
  - rules.yml

evaluation_interval: 1m

tests:
  - name: two copies raise one warning, which names the class and the time left and outlasts a restart
    interval: 1m
    input_series:
      - &build { series: 'loadline_build_info{instance="a:9766"}', values: 1x30 }
      - series: 'loadline_alert{instance="a:9766",system="prod/\"shop\"",team="web",alert="saturation_predicted",resource="cpu"}'
        values: 0 0 1 1 stale 1 0 0
      - series: 'loadline_alert{instance="b:9766",system="prod/\"shop\"",team="web",alert="saturation_predicted",resource="cpu"}'
        values: 0 0 1 1 stale 1 0 0
      - { series: 'loadline_time_to_saturation_seconds{system="prod/\"shop\"",resource="cpu"}', values: 1500.3x7 }
      - { series: 'loadline_offered_load_ratio{system="prod/\"shop\"",resource="cpu"}', values: 0.8123x7 }
      - { series: 'loadline_driving_class{system="prod/\"shop\"",resource="cpu",class="/download"}', values: 1x7 }
      - { series: 'loadline_unexplained_load_ratio{system="prod/\"shop\"",resource="cpu"}', values: 0.12x7 }
      - { series: 'loadline_driving_class{system="search",resource="cpu",class="/query"}', values: 1x7 }
    alert_rule_test:
      - { eval_time: 1m, alertname: LoadlineSaturationPredicted }
      - eval_time: 2m
        alertname: LoadlineSaturationPredicted
        exp_alerts: &predicted
          - exp_labels: { severity: warning, system: prod/"shop", team: web, resource: cpu }
            exp_annotations:
              summary: 'prod/"shop": cpu is heading for saturation'
              description: >-
                The cpu of prod/"shop" is unusually high, or will saturate if its load goes on as forecast.
                About 25m 0s is left. The load is 81% of capacity. The class /download drives it.
                The traffic does not explain 12% of capacity.
              runbook_url: http://a:9766/docs/alerts.md#saturation_predicted
      - { eval_time: 4m, alertname: LoadlineSaturationPredicted, exp_alerts: *predicted }
      - { eval_time: 6m, alertname: LoadlineSaturationPredicted }

  - name: each alert of the model is passed on, and what is not known is left unsaid
    interval: 1m
    input_series:
      - *build
      - { series: 'loadline_alert{system="shop",alert="saturated",resource="cpu"}', values: 1x30 }
      - { series: 'loadline_alert{system="shop",alert="burst_overload",resource="disk"}', values: 1x30 }
      - { series: 'loadline_alert{system="shop",alert="slo_at_risk",class="/cart"}', values: 1x30 }
      - { series: 'loadline_alert{system="search",alert="slo_at_risk"}', values: 1x30 }
      - { series: 'loadline_alert{system="shop",alert="demand_changed",class="/cart"}', values: 1x30 }
      - { series: 'loadline_release_capacity_ratio{system="shop",new_release="v3",old_release="v2"}', values: 0.86x30 }
      - { series: 'loadline_release_running{system="shop",new_release="v3",old_release="v2"}', values: 1x30 }
      - { series: 'loadline_alert{system="shop",alert="model_untrusted"}', values: 1x30 }
      - { series: 'loadline_offered_load_ratio{system="shop",resource="cpu"}', values: 1.14x30 }
      - { series: 'loadline_driving_class{system="shop",resource="cpu",class="/download"}', values: 1x30 }
      - { series: 'loadline_time_to_slo_breach_seconds{system="shop",class="/cart",percentile="0.95"}', values: 600x30 }
      - { series: 'loadline_demand_seconds{system="shop",class="/cart",resource="cpu"}', values: 0.16x30 }
    alert_rule_test:
      - eval_time: 1m
        alertname: LoadlineSaturated
        exp_alerts:
          - exp_labels: { severity: critical, system: shop, resource: cpu }
            exp_annotations:
              summary: "shop: cpu is saturated"
              description: >-
                shop is sent more work than its cpu can do, so its queue grows.
                The load is 114% of capacity. The class /download drives it.
              runbook_url: http://a:9766/docs/alerts.md#saturated
      - eval_time: 1m
        alertname: LoadlineBurstOverload
        exp_alerts:
          - exp_labels: { severity: warning, system: shop, resource: disk }
            exp_annotations:
              summary: "shop: bursts overload disk"
              description: The disk of shop keeps up on average, but not during bursts of traffic.
              runbook_url: http://a:9766/docs/alerts.md#burst_overload
      - eval_time: 1m
        alertname: LoadlineSloAtRisk
        exp_alerts:
          - exp_labels: { severity: warning, system: shop, class: /cart }
            exp_annotations:
              summary: "shop: the latency objective of /cart is at risk"
              description: >-
                shop is predicted to miss the latency objective of /cart. About 10m 0s is left.
                The class /download drives the load.
              runbook_url: http://a:9766/docs/alerts.md#slo_at_risk
          - exp_labels: { severity: warning, system: search }
            exp_annotations:
              summary: "search: the latency objective of all requests is at risk"
              description: search is predicted to miss the latency objective of all requests.
              runbook_url: http://a:9766/docs/alerts.md#slo_at_risk
      - eval_time: 1m
        alertname: LoadlineDemandChanged
        exp_alerts:
          - exp_labels: { severity: info, system: shop, class: /cart }
            exp_annotations:
              summary: "shop: the cost of /cart changed"
              description: >-
                A request of /cart costs shop more or less than it did, as after a deploy. Its latest release, v3, has 86% of the
                capacity of v2. It now takes 160ms of cpu.
              runbook_url: http://a:9766/docs/alerts.md#demand_changed
      - { eval_time: 14m, alertname: LoadlineModelUntrusted }
      - eval_time: 15m
        alertname: LoadlineModelUntrusted
        exp_alerts:
          - exp_labels: { severity: info, system: shop }
            exp_annotations:
              summary: "shop: predictions cannot be trusted"
              description: >-
                The model does not explain what shop does, so it warns only of what is measured.
                loadline's page gives the reason.
              runbook_url: http://a:9766/docs/alerts.md#model_untrusted

  - name: failures, a hot replica and unread replicas are passed on with their figures
    interval: 1m
    input_series:
      - *build
      - { series: 'loadline_alert{system="shop",alert="requests_failing"}', values: 1x30 }
      - { series: 'loadline_alert{system="shop",alert="replica_hot",resource="cpu"}', values: 1x30 }
      - { series: 'loadline_alert{system="shop",alert="replicas_unread"}', values: 1x30 }
      - { series: 'loadline_unserved_ratio{system="shop"}', values: 0.702x30 }
      - { series: 'loadline_unserved_rate{system="shop",class="/cart",outcome="refused"}', values: 117x30 }
      - { series: 'loadline_unserved_rate{system="shop",class="/list",outcome="failed"}', values: 1x30 }
      - { series: 'loadline_refusal_limit_rate{system="shop"}', values: 50.2x30 }
      - { series: 'loadline_unread_replicas{system="shop"}', values: 5x30 }
    alert_rule_test:
      - eval_time: 1m
        alertname: LoadlineRequestsFailing
        exp_alerts:
          - exp_labels: { severity: warning, system: shop }
            exp_annotations:
              summary: "shop: requests fail or are refused"
              description: >-
                shop does not serve all its requests. 70% fail or are refused. Most are refused requests of /cart.
                It refuses what goes beyond 50 req/s.
              runbook_url: http://a:9766/docs/alerts.md#requests_failing
      - eval_time: 1m
        alertname: LoadlineReplicaHot
        exp_alerts:
          - exp_labels: { severity: warning, system: shop, resource: cpu }
            exp_annotations:
              summary: "shop: one replica's cpu is far busier than the others'"
              description: One replica of shop is stuck, or gets more than its share of the work. loadline's page names it.
              runbook_url: http://a:9766/docs/alerts.md#replica_hot
      - { eval_time: 4m, alertname: LoadlineReplicasUnread }
      - eval_time: 5m
        alertname: LoadlineReplicasUnread
        exp_alerts:
          - exp_labels: { severity: info, system: shop }
            exp_annotations:
              summary: "shop: some replicas cannot be read"
              description: >-
                loadline takes the replicas of shop that it cannot read to serve on, and does not scale it down.
                There are 5 of them.
              runbook_url: http://a:9766/docs/alerts.md#replicas_unread

  - name: loadline that is down, and then no longer scraped, is reported
    interval: 1m
    input_series:
      - *build
      - { series: 'up{job="loadline",instance="a:9766"}', values: 1 0x8 stale }
    alert_rule_test:
      - { eval_time: 5m, alertname: LoadlineDown }
      - eval_time: 6m
        alertname: LoadlineDown
        exp_alerts:
          - exp_labels: { severity: critical, job: loadline, instance: "a:9766" }
            exp_annotations:
              summary: loadline is down
              description: >-
                Prometheus cannot scrape a:9766, which therefore warns of nothing.
                Read its log: it says there why it cannot start.
              runbook_url: &own http://a:9766/docs/operations.md#alerts-about-loadline
      - eval_time: 16m
        alertname: LoadlineDown
        exp_alerts:
          - exp_labels: { severity: critical, job: loadline }
            exp_annotations:
              summary: loadline is down
              description: >-
                Prometheus cannot scrape any loadline, which therefore warns of nothing.
                Read its log: it says there why it cannot start.
              runbook_url: *own

  - name: lasting trouble is reported, and a source only if no copy can read it
    interval: 1m
    input_series:
      - *build
      - { series: 'loadline_up{instance="a:9766",system="shop"}', values: 0x30 }
      - { series: 'loadline_up{instance="a:9766",system="search"}', values: 0x30 }
      - { series: 'loadline_up{instance="b:9766",system="search"}', values: 1x30 }
      - { series: 'loadline_config_last_reload_successful{instance="a:9766"}', values: 0x30 }
      - { series: 'loadline_storage_up{instance="a:9766"}', values: 0x30 }
    alert_rule_test:
      - { eval_time: 9m, alertname: LoadlineSourceDown }
      - eval_time: 10m
        alertname: LoadlineSourceDown
        exp_alerts:
          - exp_labels: { severity: warning, system: shop }
            exp_annotations:
              summary: "shop: loadline cannot read its metrics"
              description: shop gets no warnings while its metrics cannot be read. loadline's page gives the cause.
              runbook_url: *own
      - eval_time: 10m
        alertname: LoadlineReloadFailed
        exp_alerts:
          - exp_labels: { severity: warning, instance: "a:9766" }
            exp_annotations:
              summary: loadline refused its new config
              description: a:9766 runs on its old config, and would not start on the new one.
              runbook_url: *own
      - eval_time: 10m
        alertname: LoadlineStorageFailing
        exp_alerts:
          - exp_labels: { severity: warning, instance: "a:9766" }
            exp_annotations:
              summary: loadline cannot store its state
              description: a:9766 works from memory, and would lose what it has learned at a restart.
              runbook_url: *own
