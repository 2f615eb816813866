rtmgr:
  hostAddr: submgr-lab-ric.ricplt
  port: 3800
controls:
  routeTableSource: submgr-lab-ric.ricplt:4562
  nodeSource: e2mgr
  e2mgrUrl: http://submgr-lab-ric.ricplt:3801
