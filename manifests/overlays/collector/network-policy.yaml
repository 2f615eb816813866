# None of these ports has authentication.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: submgr-collector
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/name: submgr-collector
  policyTypes: [Ingress]
  ingress:
    # E2 Termination, and the Prometheus that ric-dep installs beside it.
    - from:
        - namespaceSelector:
            matchLabels: {kubernetes.io/metadata.name: ricplt}
    - from:
        - namespaceSelector:
            matchLabels: {kubernetes.io/metadata.name: monitoring}
      ports: [{port: 8080}]
