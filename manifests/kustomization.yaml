# The operator and its namespace. To uninstall, delete base/, which leaves the namespace alone: see docs/install.md.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - namespace
  - base
