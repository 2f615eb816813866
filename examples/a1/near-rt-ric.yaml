# A RIC that is called directly. Its dialect is detected.
apiVersion: submgr.ricplt/v1
kind: NearRtRic
metadata:
  name: ric1
spec:
  baseUrl: http://service-ricplt-a1mediator-http.ricplt:10000
  managedElementIds: [gnb-1, gnb-2]
