apiVersion: apps/v1
kind: Deployment
metadata:
  name: fxladder-solver
spec:
  replicas: 1
  # Two solvers would take turns to replace each other's sets. Engines do without one for a while.
  strategy: {type: Recreate}
  selector:
    matchLabels: {app: fxladder-solver}
  template:
    metadata:
      labels: {app: fxladder-solver}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        seccompProfile: {type: RuntimeDefault}
      volumes:
        - {name: desk, configMap: {name: fxladder-desk}}
      containers:
        - name: solver
          image: fxladder
          args: [solver, /etc/fxladder/desk.toml]
          envFrom:
            - configMapRef: {name: fxladder-kafka}
            - secretRef: {name: fxladder-solver}
          volumeMounts:
            - {name: desk, mountPath: /etc/fxladder, readOnly: true}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          resources:
            requests: {cpu: 100m, memory: 256Mi}
            limits: {memory: 512Mi}
---
# It serves nothing.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: fxladder-solver
spec:
  podSelector:
    matchLabels: {app: fxladder-solver}
  policyTypes: [Ingress]
