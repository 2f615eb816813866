# A label of your own on one node, and a set that follows that label and changes one node at a time.
apiVersion: submgr.ricplt/v1
kind: E2Node
metadata:
  name: gnbd-001-001-0000aa-0
  labels:
    region: north
---
apiVersion: submgr.ricplt/v1
kind: E2SubscriptionSet
metadata:
  name: northern-load
spec:
  nodeSelector:
    matchExpressions:
      - {key: region, operator: In, values: [north]}
      - {key: submgr.ricplt/model-kpm, operator: Exists}
  minNodes: 1
  maxUnavailable: 1
  template:
    metadata:
      labels: {region: north}
    spec:
      serviceModel: kpm
      xapp: {host: service-ricxapp-kpimon-rmr.ricxapp, rmrPort: 4560}
      items:
        - id: 1
          eventTrigger:
            kpm: {reportingPeriodMs: 5000}
          actions:
            - id: 1
              type: report
              definition:
                kpm: {style: 1, measurements: [RRU.PrbUsedDl, RRU.PrbUsedUl], granularityPeriodMs: 5000}
