apiVersion: apps/v1
kind: Deployment
metadata:
  name: submgr-collector
spec:
  # E2 Termination keeps one connection to the Service, so a second pod would get nothing.
  replicas: 1
  strategy:
    type: Recreate
  selector:
    matchLabels:
      app.kubernetes.io/name: submgr-collector
  template:
    metadata:
      labels:
        app.kubernetes.io/name: submgr-collector
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "8080"
        prometheus.io/path: /ric/v1/metrics
    spec:
      serviceAccountName: submgr-collector
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: collector
          image: submgr-operator
          imagePullPolicy: IfNotPresent
          command: [submgr, collect, "--listen=submgr-collector.ricwatch:4560"]
          env:
            # `submgr watch` in this pod takes the first of these ports that is free.
            - name: SUBMGR_LISTEN
              value: submgr-collector.ricwatch:4571-4574
          ports:
            - {name: rmrdata, containerPort: 4560}
            - {name: metrics, containerPort: 8080}
          # Five minutes, since a start with little CPU can take longer than liveness allows.
          startupProbe:
            httpGet:
              path: /ric/v1/health/alive
              port: metrics
            periodSeconds: 2
            timeoutSeconds: 5
            failureThreshold: 150
          livenessProbe:
            httpGet:
              path: /ric/v1/health/alive
              port: metrics
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet:
              path: /ric/v1/health/alive
              port: metrics
            periodSeconds: 3
            timeoutSeconds: 5
          resources:
            requests:
              cpu: 100m
              memory: 256Mi
            limits:
              memory: 1Gi
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
