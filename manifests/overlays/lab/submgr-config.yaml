rtmgr:
  hostAddr: submgr-lab-ric.$(RIC_NAMESPACE)
  port: 3800
controls:
  routeTableSource: submgr-lab-ric.$(RIC_NAMESPACE):4562
  nodeSource: e2mgr
  e2mgrUrl: http://submgr-lab-ric.$(RIC_NAMESPACE):3801
