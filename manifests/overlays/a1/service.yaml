apiVersion: v1
kind: Service
metadata:
  name: submgr-a1
spec:
  selector:
    app.kubernetes.io/name: submgr-a1
    submgr.ricplt/leader: submgr-a1
  ports:
    - name: http
      port: 8081
      targetPort: http
