# None of these ports has authentication. Egress stays open: the API server's address differs in every cluster.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: submgr
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/name: submgr
  policyTypes: [Ingress]
  ingress:
    # The RIC's platform.
    - from:
        - podSelector: {}
      ports: [{port: 8088}, {port: 8080}, {port: 4560}, {port: 4561}]
    # xApps, which may not push route tables.
    - from:
        - namespaceSelector:
            matchLabels: {kubernetes.io/metadata.name: ricxapp}
        - namespaceSelector:
            matchLabels: {submgr.ricplt/xapps: "true"}
      ports: [{port: 8088}, {port: 8080}, {port: 4560}]
    - from:
        - namespaceSelector:
            matchLabels: {kubernetes.io/metadata.name: monitoring}
      ports: [{port: 8080}]
