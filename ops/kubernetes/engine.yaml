apiVersion: apps/v1
kind: Deployment
metadata:
  name: fxladder-engine
spec:
  replicas: 2
  # One at a time, and no third pod, which would need a third node.
  strategy:
    rollingUpdate: {maxSurge: 0, maxUnavailable: 1}
  minReadySeconds: 10
  selector:
    matchLabels: {app: fxladder-engine}
  template:
    metadata:
      labels: {app: fxladder-engine}
    spec:
      affinity:
        podAntiAffinity:
          requiredDuringSchedulingIgnoredDuringExecution:
            - topologyKey: kubernetes.io/hostname
              labelSelector:
                matchLabels: {app: fxladder-engine}
          preferredDuringSchedulingIgnoredDuringExecution:
            - weight: 100
              podAffinityTerm:
                topologyKey: topology.kubernetes.io/zone
                labelSelector:
                  matchLabels: {app: fxladder-engine}
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        seccompProfile: {type: RuntimeDefault}
      volumes:
        - {name: desk, configMap: {name: fxladder-desk}}
      containers:
        - name: engine
          image: fxladder
          args: [engine, /etc/fxladder/desk.toml, --host=0.0.0.0, --port=9100]
          envFrom:
            - configMapRef: {name: fxladder-kafka}
            - secretRef: {name: fxladder-engine}
          volumeMounts:
            - {name: desk, mountPath: /etc/fxladder, readOnly: true}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          # No CPU limit: a throttled leader quotes late, and can lose its lease.
          resources:
            requests: {cpu: "1", memory: 1Gi}
            limits: {memory: 1Gi}
          ports:
            - {name: metrics, containerPort: 9100}
          startupProbe:
            httpGet: {path: /healthz, port: metrics}
            periodSeconds: 2
            failureThreshold: 60
          # Not /readyz: a restart does not mend a Kafka outage.
          livenessProbe:
            httpGet: {path: /healthz, port: metrics}
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /readyz, port: metrics}
            periodSeconds: 2
            timeoutSeconds: 2
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: fxladder-engine
spec:
  minAvailable: 1
  selector:
    matchLabels: {app: fxladder-engine}
---
# For Prometheus, which must find every engine, and an unready one most of all.
apiVersion: v1
kind: Service
metadata:
  name: fxladder-engine
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: {app: fxladder-engine}
  ports:
    - {name: metrics, port: 9100, targetPort: metrics}
---
# The metrics show the position and have no login, so only Prometheus may read them.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: fxladder-engine
spec:
  podSelector:
    matchLabels: {app: fxladder-engine}
  policyTypes: [Ingress]
  ingress:
    - ports: [{port: metrics}]
      from:
        - namespaceSelector:
            matchLabels: {kubernetes.io/metadata.name: monitoring}
          podSelector:
            matchLabels: {app.kubernetes.io/name: prometheus}
