apiVersion: apps/v1
kind: Deployment
metadata:
  name: submgr-lab-ric
spec:
  strategy:
    type: Recreate
  selector:
    matchLabels:
      app.kubernetes.io/name: submgr-lab-ric
  template:
    metadata:
      labels:
        app.kubernetes.io/name: submgr-lab-ric
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: ric
          image: submgr-operator
          imagePullPolicy: IfNotPresent
          command:
            - submgr
            - lab
            - ric
            - --bind=0.0.0.0
            - --advertise=submgr-lab-ric.$(RIC_NAMESPACE)
            - --submgr=service-$(RIC_NAMESPACE)-submgr-rmr.$(RIC_NAMESPACE):4560
            - --xapp=service-ricxapp-kpimon-rmr.ricxapp:4560
          readinessProbe:
            httpGet:
              path: /xapps
              port: 3802
            periodSeconds: 2
          resources:
            requests:
              cpu: 100m
              memory: 128Mi
            limits:
              memory: 512Mi
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - name: tmp
              mountPath: /tmp
      volumes:
        - name: tmp
          emptyDir: {}
---
# Headless, so that the name also reaches the ports of simulated xApps.
apiVersion: v1
kind: Service
metadata:
  name: submgr-lab-ric
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: submgr-lab-ric
  ports:
    - {name: control, port: 3802}
