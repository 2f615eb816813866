# The A1 policy service. It needs nothing of the subscription operator.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: nonrtric
resources:
  - ../../../crds
  - namespace.yaml
  - rbac.yaml
  - deployment.yaml
  - service.yaml
