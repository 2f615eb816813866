# The base with the operations port closed to xApps, and a token for its routes. See docs/security.md.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - ../../base
components:
  - ../../components/hardened
