apiVersion: submgr.ricplt/v1
kind: E2SubscriptionSet
metadata: {name: throughput}
spec:
  nodeSelector: {matchLabels: {submgr.ricplt/type: gnb}}
  minNodes: 1
  template:
    spec:
      serviceModel: kpm
      xapp: {host: service-ricxapp-kpimon-rmr.ricxapp, rmrPort: 4560}
      items:
        - id: 1
          eventTrigger: {kpm: {reportingPeriodMs: 1000}}
          actions:
            - {id: 1, type: report, definition: {kpm: {
                style: 1, measurements: [DRB.UEThpUl, DRB.UEThpDl], granularityPeriodMs: 1000}}}
