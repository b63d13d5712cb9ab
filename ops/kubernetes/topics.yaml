apiVersion: batch/v1
kind: Job
metadata:
  name: fxladder-topics
spec:
  # A job cannot be changed, so it must be gone before the next apply.
  ttlSecondsAfterFinished: 300
  template:
    spec:
      restartPolicy: Never
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        seccompProfile: {type: RuntimeDefault}
      volumes:
        - {name: desk, configMap: {name: fxladder-desk}}
      containers:
        - name: topics
          image: fxladder
          args: [topics, /etc/fxladder/desk.toml]
          envFrom:
            - configMapRef: {name: fxladder-kafka}
            - secretRef: {name: fxladder-admin}
          volumeMounts:
            - {name: desk, mountPath: /etc/fxladder, readOnly: true}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          resources:
            requests: {cpu: 100m, memory: 256Mi}
            limits: {memory: 512Mi}
