# Not headless, so that a new pod waits for no DNS cache. While the Service has no endpoints, it blocks each of
# librmr's sends for a second. So the operator takes the collector out of the routes while it is away.
apiVersion: v1
kind: Service
metadata:
  name: submgr-collector
spec:
  selector:
    app.kubernetes.io/name: submgr-collector
  ports:
    - {name: rmrdata, port: 4560}
    - {name: metrics, port: 8080}
    - {name: watch-1, port: 4571}
    - {name: watch-2, port: 4572}
    - {name: watch-3, port: 4573}
    - {name: watch-4, port: 4574}
