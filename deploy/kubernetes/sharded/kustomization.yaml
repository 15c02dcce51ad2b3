# A fleet's systems, read from Thanos, Mimir or Prometheus and split among the pods of a StatefulSet.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - statefulset.yaml
  - service.yaml
# The map's name holds a hash of the file, so a new config restarts the pods, one at a time.
configMapGenerator:
  - name: loadline
    files: [loadline.yaml]
images:
  # Set newName to where you pushed the image.
  - { name: loadline, newTag: 0.1.0 }
