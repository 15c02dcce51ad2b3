# Holds a canary until loadline knows what it does to capacity. Needs Argo Rollouts 1.8 or later.
#
#   steps:
#     - setWeight: 10
#     - analysis:
#         templates: [{ templateName: loadline }]
#         args:
#           - { name: system, value: shop }
#           - name: release
#             valueFrom: { fieldRef: { fieldPath: "metadata.labels['app.kubernetes.io/version']" } }
#
# Where the config's `release` is the pod's ReplicaSet or its template hash, write
# `valueFrom: { podTemplateHashValue: Latest }`.
apiVersion: argoproj.io/v1alpha1
kind: AnalysisTemplate
metadata:
  name: loadline
spec:
  args:
    - { name: system }
    - { name: release }
    - { name: max-loss, value: "0.05" }
    - { name: address, value: "http://loadline.monitoring:9766" }
  metrics:
    - name: capacity
      interval: 1m
      provider:
        web:
          url: "{{args.address}}/api/v1/releases/{{args.system}}?release={{args.release}}&running=true&max_loss={{args.max-loss}}"
          jsonPath: "{$.verdict}"
      # `unknown` meets neither, and so is inconclusive.
      successCondition: result == "same" || result == "cheaper"
      failureCondition: result == "dearer"
      failureLimit: 0
      consecutiveSuccessLimit: 2
      # After an hour with no verdict, the rollout pauses for a person.
      count: 60
      inconclusiveLimit: 59
      # Errors would abort the rollout, so a loadline that is down is asked again for as long as it takes.
      consecutiveErrorLimit: 1000000
