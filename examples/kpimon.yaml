# Cell throughput from one node, every second.
apiVersion: submgr.ricplt/v1
kind: E2Subscription
metadata:
  name: kpimon-throughput
spec:
  node: gnbd_001_001_0000aa_0
  ranFunctionId: 2
  xapp:
    host: service-ricxapp-kpimon-rmr.ricxapp
    rmrPort: 4560
  items:
    - id: 1
      eventTrigger:
        kpm: {reportingPeriodMs: 1000}
      actions:
        - id: 1
          type: report
          definition:
            kpm: {style: 1, measurements: [DRB.UEThpUl, DRB.UEThpDl], granularityPeriodMs: 1000}
