apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - a1policies.yaml
  - a1services.yaml
  - e2nodes.yaml
  - e2subscriptions.yaml
  - e2subscriptionsets.yaml
  - nearrtrics.yaml
