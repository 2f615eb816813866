apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  name: submgr-collector
  namespace: ricwatch
spec:
  selector:
    matchLabels:
      app.kubernetes.io/name: submgr-collector
  podMetricsEndpoints:
    - port: metrics
      path: /ric/v1/metrics
      interval: 10s
