# The collector with its scrape target and its alerts, for a cluster that has the Prometheus Operator's CRDs.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - ../collector
  - pod-monitor.yaml
  - alerts.yaml
