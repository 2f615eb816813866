# The same report as kpimon.yaml, written as bytes, which works for any service model.
# The two share one E2 subscription.
apiVersion: submgr.ricplt/v1
kind: E2Subscription
metadata:
  name: steering-throughput
spec:
  node: gnbd_001_001_0000aa_0
  ranFunctionId: 2
  xapp:
    host: service-ricxapp-steering-rmr.ricxapp
    rmrPort: 4560
  items:
    - id: 1
      eventTrigger: {hex: "08 03 e7"}
      actions:
        - id: 1
          type: report
          definition:
            hex: >-
              00 01 01 00 00 01 00 a0 44 52 42 2e 55 45 54 68 70 55 6c 01 20 00
              00 00 a0 44 52 42 2e 55 45 54 68 70 44 6c 01 20 00 00 40 03 e7
