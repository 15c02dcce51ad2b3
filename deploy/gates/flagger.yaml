# Promotes the Deployment `shop` only once loadline rules out a loss of capacity, and rolls it back once one is certain.
# Each hook acts only on a 200, so `unknown` and a loadline that is down do neither. Add the two hooks to your own Canary.
apiVersion: flagger.app/v1beta1
kind: Canary
metadata:
  name: shop
spec:
  targetRef: { apiVersion: apps/v1, kind: Deployment, name: shop }
  service: { port: 8080 }
  analysis:
    interval: 1m
    threshold: 5
    stepWeight: 10
    maxWeight: 30
    webhooks:
      - name: loadline-promote
        type: confirm-promotion
        url: http://loadline.monitoring:9766/api/v1/gates/promote
        # Without `release`, the canary that runs now is judged. One that replaces another in mid-analysis may then get
        # that one's verdict for a minute or two, so add `release: VERSION` to both hooks where a template can fill it in.
        metadata: { system: shop, max_loss: "5%" }
      - name: loadline-rollback
        type: rollback
        url: http://loadline.monitoring:9766/api/v1/gates/rollback
        metadata: { system: shop, max_loss: "5%" }
