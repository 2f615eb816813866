# The names are those of the Go Subscription Manager, whose Services are headless. These are not, so that a change
# of leader waits for no DNS cache. They must therefore list every port that clients use.
apiVersion: v1
kind: Service
metadata:
  name: service-ricplt-submgr-http
spec:
  selector:
    app.kubernetes.io/name: submgr
    submgr.ricplt/leader: submgr
  ports:
    - {name: rest, port: 8088, targetPort: rest}
    - {name: ops, port: 8080, targetPort: ops}
    - {name: http, port: 3800, targetPort: rest}
---
apiVersion: v1
kind: Service
metadata:
  name: service-ricplt-submgr-rmr
spec:
  selector:
    app.kubernetes.io/name: submgr
    submgr.ricplt/leader: submgr
  ports:
    - {name: rmrdata, port: 4560, targetPort: rmrdata}
    - {name: rmrroute, port: 4561, targetPort: rmrroute}
