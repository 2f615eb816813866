apiVersion: apps/v1
kind: Deployment
metadata:
  name: submgr
spec:
  replicas: 2
  strategy:
    rollingUpdate:
      maxSurge: 1
      maxUnavailable: 0
  selector:
    matchLabels:
      app.kubernetes.io/name: submgr
  template:
    metadata:
      labels:
        app.kubernetes.io/name: submgr
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "8080"
        prometheus.io/path: /ric/v1/metrics
    spec:
      serviceAccountName: submgr
      enableServiceLinks: false
      # A leader finishes its work in flight, and then outlives the Services' change by a few seconds.
      terminationGracePeriodSeconds: 45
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
              app.kubernetes.io/name: submgr
      containers:
        - name: submgr
          image: submgr-operator
          imagePullPolicy: IfNotPresent
          command: [submgr, run, -f, /cfg/submgr-config.yaml]
          envFrom:
            - configMapRef:
                name: submgr-env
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
            - {name: rest, containerPort: 8088}
            - {name: ops, containerPort: 8080}
            - {name: rmrdata, containerPort: 4560}
            - {name: rmrroute, containerPort: 4561}
          # Five minutes, since a start with little CPU can take longer than liveness allows.
          startupProbe:
            httpGet:
              path: /ric/v1/health/alive
              port: ops
            periodSeconds: 2
            timeoutSeconds: 5
            failureThreshold: 150
          livenessProbe:
            httpGet:
              path: /ric/v1/health/alive
              port: ops
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet:
              path: /ric/v1/health/ready
              port: ops
            periodSeconds: 3
            timeoutSeconds: 3
            failureThreshold: 6
          resources:
            requests:
              cpu: 250m
              memory: 256Mi
            limits:
              memory: 1Gi
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - name: config
              mountPath: /cfg
              readOnly: true
      volumes:
        - name: config
          configMap:
            name: submgr-config
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: submgr
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: submgr
