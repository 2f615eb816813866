# Not headless: while the pod is away, a connection is then refused at once, and E2 Termination waits for nothing.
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
