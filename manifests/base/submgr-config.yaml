logger:
  level: 3
rtmgr:
  hostAddr: service-ricplt-rtmgr-http.ricplt
  port: 3800
  baseUrl: /ric/v1
controls:
  # A new leader asks for its route table instead of waiting a minute for the next push.
  routeTableSource: service-ricplt-rtmgr-rmr.ricplt:4560
