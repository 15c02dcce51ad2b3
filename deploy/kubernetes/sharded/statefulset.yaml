apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: loadline
spec:
  # The number after the slash in --shard must be the same.
  replicas: 3
  serviceName: loadline
  podManagementPolicy: Parallel
  selector:
    matchLabels: { app.kubernetes.io/name: loadline }
  template:
    metadata:
      labels: { app.kubernetes.io/name: loadline }
    spec:
      automountServiceAccountToken: false
      securityContext:
        fsGroup: 65532
      containers:
        - name: loadline
          image: loadline
          args:
            - run
            - --config.file=/etc/loadline/loadline.yaml
            - --storage.path=/var/lib/loadline
            - --web.listen-address=:9766
            - --shard=$(POD_NAME)/3
            - --log.format=json
          env:
            - name: POD_NAME
              valueFrom:
                fieldRef: { fieldPath: metadata.name }
          ports:
            - { name: loadline, containerPort: 9766 }
          livenessProbe:
            httpGet: { path: /-/healthy, port: loadline }
            timeoutSeconds: 5
          readinessProbe:
            httpGet: { path: /-/ready, port: loadline }
            timeoutSeconds: 5
          # For about 1,000 systems a shard.
          resources:
            requests: { cpu: 200m, memory: 768Mi }
            limits: { memory: 2Gi }
          securityContext:
            runAsNonRoot: true
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
            seccompProfile: { type: RuntimeDefault }
          volumeMounts:
            - { name: config, mountPath: /etc/loadline, readOnly: true }
            - { name: state, mountPath: /var/lib/loadline }
      volumes:
        - name: config
          configMap: { name: loadline }
  volumeClaimTemplates:
    - metadata:
        name: state
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: { storage: 4Gi }
