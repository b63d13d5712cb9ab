# How every service reaches your cluster. docs/operator/kafka.md has the other variables.
apiVersion: v1
kind: ConfigMap
metadata:
  name: fxladder-kafka
data:
  FXLADDER_BOOTSTRAP: kafka.example.com:9093
  FXLADDER_SECURITY_PROTOCOL: SASL_SSL
  FXLADDER_SASL_MECHANISM: SCRAM-SHA-512
