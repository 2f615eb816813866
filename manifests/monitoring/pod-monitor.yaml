# Pods, not the Service: that selects only the leader.
apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  name: submgr
spec:
  selector:
    matchLabels:
      app.kubernetes.io/name: submgr
  podMetricsEndpoints:
    - port: ops
      path: /ric/v1/metrics
