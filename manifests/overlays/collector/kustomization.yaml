# The collector: it serves what is declared for submgr-collector.ricwatch:4560 to Prometheus. See docs/watch.md.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: ricwatch
resources:
  - namespace.yaml
  - rbac.yaml
  - deployment.yaml
  - service.yaml
  - network-policy.yaml
configMapGenerator:
  # For Grafana's dashboard sidecar.
  - name: submgr-collector-dashboard
    files: [submgr-collector.json=dashboard.json]
    options:
      disableNameSuffixHash: true
      labels:
        grafana_dashboard: "1"
