# In place of the submgr chart of a ric-dep installation. Uninstall that release first: see docs/install.md.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - ../../base
patches:
  - target: {kind: Deployment, name: submgr}
    patch: |
      # The installation's own DBAAS_* variables, which name its Sentinels if it has any.
      - op: add
        path: /spec/template/spec/containers/0/envFrom/-
        value: {configMapRef: {name: "configmap-$(RIC_NAMESPACE)-dbaas-appconfig"}}
      - op: add
        path: /spec/template/metadata/labels/app
        value: $(RIC_NAMESPACE)-submgr
