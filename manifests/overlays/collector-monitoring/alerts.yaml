apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  name: submgr-collector
  namespace: ricwatch
spec:
  groups:
    - name: submgr-collector
      rules:
        - alert: SubmgrSubscriptionQuiet
          expr: submgr_collector_subscription_quiet == 1
          for: 2m
          labels: {severity: warning}
          annotations:
            summary: "Nothing comes from {{ $labels.e2_node }}. `submgr explain {{ $labels.subscription }}` says why."
        - alert: SubmgrCollectorDown
          expr: absent(submgr_collector_series)
          for: 5m
          labels: {severity: warning}
          annotations:
            summary: The collector cannot be scraped, so measurements are being lost.
        - alert: SubmgrCollectorFull
          expr: rate(submgr_collector_dropped_values_total[5m]) > 0
          for: 5m
          labels: {severity: warning}
          annotations:
            summary: The collector has no series free for some values. Raise its --max-series, or declare less.
