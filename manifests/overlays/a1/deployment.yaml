apiVersion: apps/v1
kind: Deployment
metadata:
  name: submgr-a1
spec:
  replicas: 2
  selector:
    matchLabels:
      app.kubernetes.io/name: submgr-a1
  template:
    metadata:
      labels:
        app.kubernetes.io/name: submgr-a1
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "8081"
        prometheus.io/path: /ric/v1/metrics
    spec:
      serviceAccountName: submgr-a1
      securityContext:
        runAsNonRoot: true
        seccompProfile:
          type: RuntimeDefault
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: submgr-a1
      containers:
        - name: a1
          image: submgr-operator
          imagePullPolicy: IfNotPresent
          command: [submgr, a1]
          env:
            - name: POD_NAME
              valueFrom:
                fieldRef:
                  fieldPath: metadata.name
            - name: POD_NAMESPACE
              valueFrom:
                fieldRef:
                  fieldPath: metadata.namespace
          ports:
            - name: http
              containerPort: 8081
          # Five minutes, since a start with little CPU can take longer than liveness allows.
          startupProbe:
            httpGet:
              path: /ric/v1/health/alive
              port: http
            periodSeconds: 2
            timeoutSeconds: 5
            failureThreshold: 150
          livenessProbe:
            httpGet:
              path: /ric/v1/health/alive
              port: http
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet:
              path: /ric/v1/health/ready
              port: http
            periodSeconds: 3
            timeoutSeconds: 3
          resources:
            requests:
              cpu: 100m
              memory: 256Mi
            limits:
              memory: 512Mi
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
