# loadline in the pod of the service that it watches.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - deployment.yaml
  - service.yaml
# The map's name holds a hash of the file, so a new config restarts the pods.
configMapGenerator:
  - name: shop-loadline
    files: [loadline.yaml]
images:
  # Set newName to where you pushed the image.
  - { name: loadline, newTag: 0.1.0 }
