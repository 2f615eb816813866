apiVersion: submgr.ricplt/v1
kind: A1Policy
metadata:
  name: cell-load-cap
spec:
  ric: ric1
  type: "20100"
  service: load-balancer
  policy:
    cell: c1
    maxLoad: 70
