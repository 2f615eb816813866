apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: ricplt
resources:
  - ../../crds
  - rbac.yaml
  - user-roles.yaml
  - deployment.yaml
  - services.yaml
  - network-policy.yaml
configMapGenerator:
  - name: submgr-config
    files: [submgr-config.yaml]
    options:
      disableNameSuffixHash: true  # the operator reloads the file
  - name: submgr-env
    literals:
      - RMR_SRC_ID=service-ricplt-submgr-rmr.ricplt
      - RMR_RTG_SVC=4561
      - DBAAS_SERVICE_HOST=service-ricplt-dbaas-tcp.ricplt
      - DBAAS_SERVICE_PORT=6379
