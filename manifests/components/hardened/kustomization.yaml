# Closes the operations port to xApps, and asks for the token in the Secret submgr-ops-token.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
patches:
  - target: {kind: NetworkPolicy, name: submgr}
    patch: |
      - {op: test, path: /spec/ingress/1/ports/1/port, value: 8080}
      - {op: remove, path: /spec/ingress/1/ports/1}
  - target: {kind: Deployment, name: submgr}
    patch: |
      - {op: add, path: /spec/template/spec/containers/0/command/-, value: --ops-token-file}
      - {op: add, path: /spec/template/spec/containers/0/command/-, value: /ops-token/token}
      - op: add
        path: /spec/template/spec/containers/0/volumeMounts/-
        value: {name: ops-token, mountPath: /ops-token, readOnly: true}
      - op: add
        path: /spec/template/spec/volumes/-
        value: {name: ops-token, secret: {secretName: submgr-ops-token}}
