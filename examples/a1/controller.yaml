# A RIC behind an SDNC controller, with its dialect named.
apiVersion: v1
kind: Secret
metadata:
  name: sdnc
type: kubernetes.io/basic-auth
stringData:
  username: admin
  password: change-me
---
apiVersion: submgr.ricplt/v1
kind: NearRtRic
metadata:
  name: ric2
spec:
  baseUrl: http://ric2.nonrtric:8085
  dialect: STD_2.0.0
  controller:
    baseUrl: http://a1controller.nonrtric:8282
    secretName: sdnc
