apiVersion: apps/v1
kind: Deployment
metadata:
  name: fxladder-archive
spec:
  replicas: 1
  # One node at a time may mount the volume. Kafka holds the journal meanwhile.
  strategy: {type: Recreate}
  selector:
    matchLabels: {app: fxladder-archive}
  template:
    metadata:
      labels: {app: fxladder-archive}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      volumes:
        - {name: desk, configMap: {name: fxladder-desk}}
        - {name: archive, persistentVolumeClaim: {claimName: fxladder-archive}}
      containers:
        - name: archive
          image: fxladder
          args: [archive, /etc/fxladder/desk.toml, /archive, --host=0.0.0.0, --port=9100]
          envFrom:
            - configMapRef: {name: fxladder-kafka}
            - secretRef: {name: fxladder-archive}
          volumeMounts:
            - {name: desk, mountPath: /etc/fxladder, readOnly: true}
            - {name: archive, mountPath: /archive}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          resources:
            requests: {cpu: 100m, memory: 256Mi}
            limits: {memory: 512Mi}
          ports:
            - {name: metrics, containerPort: 9100}
          livenessProbe:
            httpGet: {path: /healthz, port: metrics}
            initialDelaySeconds: 30
            timeoutSeconds: 30  # It waits for the disk at the end of a day.
          readinessProbe:
            httpGet: {path: /readyz, port: metrics}
            timeoutSeconds: 5
---
# docs/operator/archive.md gives the size of a day. Use a storage class that outlives its claim.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: fxladder-archive
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests: {storage: 100Gi}
---
# For Prometheus, which must find the archive even while it is not ready.
apiVersion: v1
kind: Service
metadata:
  name: fxladder-archive
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: {app: fxladder-archive}
  ports:
    - {name: metrics, port: 9100, targetPort: metrics}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: fxladder-archive
spec:
  podSelector:
    matchLabels: {app: fxladder-archive}
  policyTypes: [Ingress]
  ingress:
    - ports: [{port: metrics}]
      from:
        - namespaceSelector:
            matchLabels: {kubernetes.io/metadata.name: monitoring}
          podSelector:
            matchLabels: {app.kubernetes.io/name: prometheus}
