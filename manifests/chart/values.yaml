# These defaults install the same as manifests/base.

# The RIC's namespace, which is also part of its Services' names. Empty is that of `helm --namespace`.
namespace: ""

image:
  repository: submgr-operator
  tag: ""
  pullPolicy: IfNotPresent
  # Names of Secrets, which must be in each namespace that runs a pod.
  pullSecrets: []

crds:
  # `helm upgrade` upgrades them, and `helm uninstall` keeps them. Turn this off if you apply crds/ yourself.
  install: true

# False leaves out the Subscription Manager, for a cluster that needs only the A1 service.
enabled: true
# Install only what `helm test` needs for the pre-flight check, so that the Go submgr can go on running.
preflightOnly: false

replicas: 2
resources:
  requests: {cpu: 250m, memory: 256Mi}
  limits: {memory: 1Gi}
podLabels: {}
podAnnotations: {}
nodeSelector: {}
tolerations: []
affinity: {}
priorityClassName: ""

# Merged into manifests/base/submgr-config.yaml. docs/operations.md has the keys. A change restarts the pods.
settings: {}
# Further variables, such as RMR_SRC_ID.
env: {}

redis:
  # Empty is ric-dep's, service-NAMESPACE-dbaas-tcp.NAMESPACE.
  host: ""
  port: 6379
  # To use Sentinel, set this. `host` is then the Sentinel's.
  masterName: ""
  sentinelPort: 26379
  # A ConfigMap with DBAAS_* variables that override the above. ric-dep's is configmap-NAMESPACE-dbaas-appconfig.
  configMap: ""

networkPolicy:
  enabled: true

hardening:
  # Close the operations port to xApps, and ask for the key `token` of this Secret. See docs/security.md.
  enabled: false
  tokenSecret: submgr-ops-token

monitoring:
  # PodMonitors and alerts, which need the Prometheus Operator's CRDs, and a dashboard for Grafana's sidecar.
  enabled: false
  # The labels by which your Prometheus selects PodMonitors and PrometheusRules, such as `release: prometheus`.
  labels: {}
  dashboardLabels: {grafana_dashboard: "1"}
  # The NetworkPolicies admit scrapes from here.
  namespace: monitoring

# The collector and the A1 service also take the keys from podLabels to priorityClassName.
collector:
  enabled: false
  # Subscriptions name it as submgr-collector.NAMESPACE:4560.
  namespace: ricwatch
  # Create the namespace if it is missing. `helm uninstall` keeps it.
  createNamespace: true
  # Further options of `submgr collect`.
  args: []
  resources:
    requests: {cpu: 100m, memory: 256Mi}
    limits: {memory: 1Gi}

a1:
  enabled: false
  namespace: nonrtric
  createNamespace: true
  replicas: 2
  # Further options of `submgr a1`.
  args: []
  resources:
    requests: {cpu: 100m, memory: 256Mi}
    limits: {memory: 512Mi}
