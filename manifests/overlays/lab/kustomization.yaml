# The operator with a simulated RIC and three gNBs, for a cluster that has no RIC.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: ricplt
resources:
  - ../../namespace
  - ../../base
  - ric.yaml
configMapGenerator:
  - name: submgr-config
    behavior: replace
    files: [submgr-config.yaml]
    options:
      disableNameSuffixHash: true
