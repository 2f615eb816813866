# For the Prometheus Operator, whose CRDs must be installed, and Grafana's dashboard sidecar.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: ricplt
resources:
  - pod-monitor.yaml
  - alerts.yaml
configMapGenerator:
  - name: submgr-dashboard
    files: [submgr.json=dashboard.json]
    options:
      disableNameSuffixHash: true
      labels:
        grafana_dashboard: "1"
