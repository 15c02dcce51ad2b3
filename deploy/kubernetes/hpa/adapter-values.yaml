# Values for the Helm chart of prometheus-adapter, which serves the metric to the HPA.
rules:
  external:
    - seriesQuery: loadline_desired_replicas
      resources: { namespaced: false }
      # The HPA adds up the series that it gets, so several loadlines must be made one.
      # It also ignores a rise of up to a tenth, so such a rise asks for the first count beyond that.
      metricsQuery: floor(1.1 * (max by (system) (loadline_replicas{<<.LabelMatchers>>}) < max by (system) (<<.Series>>{<<.LabelMatchers>>}))) + 1 > max by (system) (<<.Series>>{<<.LabelMatchers>>}) or max by (system) (<<.Series>>{<<.LabelMatchers>>})
