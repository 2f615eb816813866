# Checks, beside the Go submgr, that overlays/ric-dep would work. See docs/install.md.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - ../ric-dep
components:
  - ../../components/preflight
