# The throughput of every DU, for the collector (manifests/overlays/collector) to serve to Prometheus.
apiVersion: submgr.ricplt/v1
kind: E2SubscriptionSet
metadata:
  name: cells
spec:
  nodeSelector:
    matchLabels: {submgr.ricplt/unit: du}
  minNodes: 1
  template:
    spec:
      serviceModel: kpm
      xapp: {host: submgr-collector.ricwatch, rmrPort: 4560, registered: false}
      items:
        - id: 1
          eventTrigger:
            kpm: {reportingPeriodMs: 1000}
          actions:
            - id: 1
              type: report
              definition:
                kpm: {style: 1, measurements: [DRB.UEThpUl, DRB.UEThpDl], granularityPeriodMs: 1000}
