apiVersion: apps/v1
kind: Deployment
metadata:
  name: shop
spec:
  selector:
    matchLabels: { app.kubernetes.io/name: shop }
  template:
    metadata:
      labels: { app.kubernetes.io/name: shop }
    spec:
      containers:
        # Stands for your service.
        - name: shop
          image: shop
          ports:
            - { name: http, containerPort: 8080 }
          resources:
            limits: { cpu: "1" }
        # It has no readiness probe, so that it never takes the service out of its load balancer.
        - name: loadline
          image: loadline
          args:
            - run
            - --config.file=/etc/loadline/loadline.yaml
            - --storage.path=/var/lib/loadline
            - --web.listen-address=:9766
          ports:
            - { name: loadline, containerPort: 9766 }
          livenessProbe:
            httpGet: { path: /-/healthy, port: loadline }
            timeoutSeconds: 5
          resources:
            requests: { cpu: 10m, memory: 32Mi }
            limits: { memory: 128Mi }
          securityContext:
            runAsNonRoot: true
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
            seccompProfile: { type: RuntimeDefault }
          volumeMounts:
            - { name: loadline-config, mountPath: /etc/loadline, readOnly: true }
            - { name: loadline-state, mountPath: /var/lib/loadline }
      volumes:
        - name: loadline-config
          configMap: { name: shop-loadline }
        - name: loadline-state
          emptyDir: {}
