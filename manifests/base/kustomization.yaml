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
      - RMR_SRC_ID=service-$(RIC_NAMESPACE)-submgr-rmr.$(RIC_NAMESPACE)
      - RMR_RTG_SVC=4561
      - DBAAS_SERVICE_HOST=service-$(RIC_NAMESPACE)-dbaas-tcp.$(RIC_NAMESPACE)
      - DBAAS_SERVICE_PORT=6379
# ric-dep puts its namespace into each Service's name, so `namespace:` must change names and addresses too. Only a var
# can do that from an overlay: replacements, which kustomize recommends, run before the overlay's namespace is set.
vars:
  - name: RIC_NAMESPACE
    objref: {apiVersion: v1, kind: ServiceAccount, name: submgr}
    fieldref: {fieldPath: metadata.namespace}
configurations:
  - var-references.yaml
transformers:
  - service-names.yaml
