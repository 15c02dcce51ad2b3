apiVersion: apps/v1
kind: StatefulSet
metadata:
  {{- include "loadline.metadata" (list . dict) | nindent 2 }}
spec:
  replicas: {{ .Values.shards }}
  serviceName: {{ include "loadline.name" . }}
  podManagementPolicy: Parallel
  selector:
    matchLabels:
      {{- include "loadline.selector" . | nindent 6 }}
  template:
    metadata:
      labels:
        {{- include "loadline.labels" . | nindent 8 }}
        {{- range $name, $value := .Values.podLabels }}
        {{ $name }}: {{ $value | quote }}
        {{- end }}
      annotations:
        checksum/config: {{ include "loadline.config" . | sha256sum | quote }}
        {{- if not (include "loadline.monitored" .) }}
        prometheus.io/scrape: "true"
        prometheus.io/port: "9766"
        {{- end }}
        {{- range $name, $value := .Values.podAnnotations }}
        {{ $name }}: {{ $value | quote }}
        {{- end }}
    spec:
      serviceAccountName: {{ include "loadline.name" . }}
      automountServiceAccountToken: false
      {{- $optional := pick .Values "priorityClassName" "nodeSelector" "tolerations" "affinity" }}
      {{- $_ := set $optional "securityContext" .Values.podSecurityContext }}
      {{- $_ = set $optional "imagePullSecrets" .Values.image.pullSecrets }}
      {{- range $key, $value := $optional }}
      {{- if $value }}
      {{- dict $key $value | toYaml | nindent 6 }}
      {{- end }}
      {{- end }}
      containers:
        - name: loadline
          image: "{{ .Values.image.repository }}:{{ .Values.image.tag | default .Chart.AppVersion }}"
          imagePullPolicy: {{ .Values.image.pullPolicy }}
          args:
            - run
            {{- include "loadline.source" . | nindent 12 }}
            - --storage.path=/var/lib/loadline
            - --web.listen-address=:9766
            - --log.format=json
            {{- range .Values.extraArgs }}
            - {{ quote . }}
            {{- end }}
          env:
            - name: POD_NAME
              valueFrom:
                fieldRef: { fieldPath: metadata.name }
            {{- with .Values.env }}
            {{- toYaml . | nindent 12 }}
            {{- end }}
          ports:
            - { name: loadline, containerPort: 9766 }
          livenessProbe:
            httpGet: { path: /-/healthy, port: loadline }
            timeoutSeconds: 5
          readinessProbe:
            httpGet: { path: /-/ready, port: loadline }
            timeoutSeconds: 5
          resources:
            {{- toYaml .Values.resources | nindent 12 }}
          securityContext:
            runAsNonRoot: true
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
            seccompProfile: { type: RuntimeDefault }
          volumeMounts:
            - { name: state, mountPath: /var/lib/loadline }
            {{- if .Values.config }}
            - { name: config, mountPath: /etc/loadline, readOnly: true }
            {{- end }}
            {{- if .Values.secret }}
            - { name: secret, mountPath: /etc/loadline-secret, readOnly: true }
            {{- end }}
      {{- if or .Values.config .Values.secret (not .Values.persistence.enabled) }}
      volumes:
        {{- if .Values.config }}
        - name: config
          configMap: { name: {{ include "loadline.name" . }} }
        {{- end }}
        {{- with .Values.secret }}
        - name: secret
          secret: { secretName: {{ quote . }} }
        {{- end }}
        {{- if not .Values.persistence.enabled }}
        - name: state
          emptyDir: {}
        {{- end }}
      {{- end }}
  {{- if .Values.persistence.enabled }}
  volumeClaimTemplates:
    - apiVersion: v1
      kind: PersistentVolumeClaim
      metadata:
        name: state
      spec:
        accessModes: [ReadWriteOnce]
        {{- with .Values.persistence.storageClass }}
        storageClassName: {{ quote . }}
        {{- end }}
        resources:
          requests: { storage: {{ .Values.persistence.size }} }
  {{- end }}
