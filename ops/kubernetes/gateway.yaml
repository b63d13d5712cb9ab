# Only the leader listens for FIX, so one address for both would refuse half of all connections.
# Each gateway has an address of its own, and a client tries them in turn.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: fxladder-gateway
spec:
  serviceName: fxladder-gateway
  replicas: 2
  podManagementPolicy: Parallel  # A rollout still takes one at a time.
  minReadySeconds: 10
  selector:
    matchLabels: {app: fxladder-gateway}
  template:
    metadata:
      labels: {app: fxladder-gateway}
    spec:
      affinity:
        podAntiAffinity:
          requiredDuringSchedulingIgnoredDuringExecution:
            - topologyKey: kubernetes.io/hostname
              labelSelector:
                matchLabels: {app: fxladder-gateway}
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        seccompProfile: {type: RuntimeDefault}
      volumes:
        - {name: desk, configMap: {name: fxladder-desk}}
        - {name: clients, configMap: {name: fxladder-clients}}
        - {name: tls, secret: {secretName: fxladder-gateway-tls}}
      containers:
        - name: gateway
          image: fxladder
          args:
            - gateway
            - /etc/fxladder/desk.toml
            - /etc/fxladder-clients/clients.toml
            - --host=0.0.0.0
            - --port=9880
            - --metrics-host=0.0.0.0  # For the probes. The policy below keeps clients out.
            - --metrics-port=9100
            - --tls-cert=/etc/fxladder-tls/tls.crt
            - --tls-key=/etc/fxladder-tls/tls.key
          envFrom:
            - configMapRef: {name: fxladder-kafka}
            - secretRef: {name: fxladder-gateway}
            - secretRef: {name: fxladder-client-passwords}
          volumeMounts:
            - {name: desk, mountPath: /etc/fxladder, readOnly: true}
            - {name: clients, mountPath: /etc/fxladder-clients, readOnly: true}
            - {name: tls, mountPath: /etc/fxladder-tls, readOnly: true}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          # No CPU limit: a throttled leader answers late, and can lose its lease.
          resources:
            requests: {cpu: "1", memory: 1Gi}
            limits: {memory: 1Gi}
          ports:
            - {name: fix, containerPort: 9880}
            - {name: metrics, containerPort: 9100}
          startupProbe:
            httpGet: {path: /healthz, port: metrics}
            periodSeconds: 2
            failureThreshold: 60
          livenessProbe:
            httpGet: {path: /healthz, port: metrics}
            timeoutSeconds: 5
          # Not the FIX port: a standby would never be ready, and no rollout would end.
          readinessProbe:
            httpGet: {path: /readyz, port: metrics}
            periodSeconds: 2
            timeoutSeconds: 2
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: fxladder-gateway
spec:
  minAvailable: 1
  selector:
    matchLabels: {app: fxladder-gateway}
---
# For Prometheus, which must find every gateway, and an unready one most of all.
apiVersion: v1
kind: Service
metadata:
  name: fxladder-gateway
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: {app: fxladder-gateway}
  ports:
    - {name: metrics, port: 9100, targetPort: metrics}
---
# For clients. A new leader listens before a probe has seen it, so these do not wait for one.
apiVersion: v1
kind: Service
metadata:
  name: fxladder-gateway-0
spec:
  publishNotReadyAddresses: true
  selector: {statefulset.kubernetes.io/pod-name: fxladder-gateway-0}
  ports:
    - {name: fix, port: 9880, targetPort: fix}
---
apiVersion: v1
kind: Service
metadata:
  name: fxladder-gateway-1
spec:
  publishNotReadyAddresses: true
  selector: {statefulset.kubernetes.io/pod-name: fxladder-gateway-1}
  ports:
    - {name: fix, port: 9880, targetPort: fix}
---
# Anyone may try to log on. The metrics show clients' names and credit, so only Prometheus gets them.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: fxladder-gateway
spec:
  podSelector:
    matchLabels: {app: fxladder-gateway}
  policyTypes: [Ingress]
  ingress:
    - ports: [{port: fix}]
    - ports: [{port: metrics}]
      from:
        - namespaceSelector:
            matchLabels: {kubernetes.io/metadata.name: monitoring}
          podSelector:
            matchLabels: {app.kubernetes.io/name: prometheus}
