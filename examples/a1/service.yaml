# An rApp that wants to hear when a RIC has been synchronised.
apiVersion: submgr.ricplt/v1
kind: A1Service
metadata:
  name: load-balancer
spec:
  callbackUrl: http://load-balancer.nonrtric:8080/ric-events
