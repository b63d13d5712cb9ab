apiVersion: apps/v1
kind: Deployment
metadata:
  name: fxladder-dashboard
spec:
  replicas: 1
  selector:
    matchLabels: {app: fxladder-dashboard}
  template:
    metadata:
      labels: {app: fxladder-dashboard}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        seccompProfile: {type: RuntimeDefault}
      volumes:
        - {name: desk, configMap: {name: fxladder-desk}}
      containers:
        - name: dashboard
          image: fxladder
          args:
            - dashboard
            - /etc/fxladder/desk.toml
            - --host=0.0.0.0
            - --port=8080
            # It answers to no other names, so add any that your proxy passes on.
            - --allow-host=fxladder-dashboard
            - --allow-host=fxladder-dashboard.$(NAMESPACE)
            - --allow-host=fxladder-dashboard.$(NAMESPACE).svc
            - --allow-host=fxladder-dashboard.$(NAMESPACE).svc.cluster.local
          env:
            - {name: NAMESPACE, valueFrom: {fieldRef: {fieldPath: metadata.namespace}}}
          envFrom:
            - configMapRef: {name: fxladder-kafka}
            - secretRef: {name: fxladder-dashboard}
          volumeMounts:
            - {name: desk, mountPath: /etc/fxladder, readOnly: true}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          resources:
            requests: {cpu: 250m, memory: 256Mi}
            limits: {memory: 512Mi}
          ports:
            - {name: http, containerPort: 8080}
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            initialDelaySeconds: 30
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 5
---
apiVersion: v1
kind: Service
metadata:
  name: fxladder-dashboard
spec:
  selector: {app: fxladder-dashboard}
  ports:
    - {name: http, port: 8080, targetPort: http}
---
# The page shows the position and has no login, so no pod may reach it until you allow your proxy.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: fxladder-dashboard
spec:
  podSelector:
    matchLabels: {app: fxladder-dashboard}
  policyTypes: [Ingress]
