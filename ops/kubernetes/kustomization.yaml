# One book. docs/operator/deployment.md has the ConfigMap and Secrets to create first.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - kafka.yaml
  - topics.yaml
  - engine.yaml
  - solver.yaml
  - dashboard.yaml
  - archive.yaml
  # The FIX gateway needs a ConfigMap and three Secrets of its own.
  # - gateway.yaml
  # The providers' link needs a ConfigMap and two Secrets.
  # - providers.yaml
images:
  - {name: fxladder, newName: registry.example.com/fxladder, newTag: your-tag}
