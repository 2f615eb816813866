logger:
  level: 3
rtmgr:
  hostAddr: service-$(RIC_NAMESPACE)-rtmgr-http.$(RIC_NAMESPACE)
  port: 3800
  baseUrl: /ric/v1
controls:
  # A new leader asks for its route table instead of waiting a minute for the next push.
  routeTableSource: service-$(RIC_NAMESPACE)-rtmgr-rmr.$(RIC_NAMESPACE):4560
  # This is used only with `nodeSource: e2mgr`.
  e2mgrUrl: http://service-$(RIC_NAMESPACE)-e2mgr-http.$(RIC_NAMESPACE):3800
