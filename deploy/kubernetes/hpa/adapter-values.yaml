# Values for the Helm chart of prometheus-adapter, which serves the metric to the HPA.
rules:
  external:
    - seriesQuery: loadline_desired_replicas
      resources: { namespaced: false }
      # The HPA adds up the series that it gets, so several loadlines must be made one.
      metricsQuery: max by (system) (<<.Series>>{<<.LabelMatchers>>})
