# Runs `submgr preflight` once in the operator's place, with its image, account, settings and variables. It leaves out
# the Services, so the Go submgr goes on as before. Put it over your overlay, as overlays/ric-dep-preflight does.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
patches:
  - target: {kind: Service|PodDisruptionBudget|NetworkPolicy, name: submgr|service-.*-submgr-.*}
    patch: |
      $patch: delete
      kind: any
      metadata: {name: any}
  - target: {kind: Deployment, name: submgr}
    patch: |
      - {op: replace, path: /apiVersion, value: batch/v1}
      - {op: replace, path: /kind, value: Job}
      - {op: replace, path: /metadata/name, value: submgr-preflight}
      - {op: remove, path: /spec/replicas}
      - {op: remove, path: /spec/strategy}
      - {op: remove, path: /spec/selector}
      - {op: add, path: /spec/backoffLimit, value: 0}
      - {op: add, path: /spec/activeDeadlineSeconds, value: 600}
      - {op: replace, path: /spec/template/metadata, value: {labels: {app.kubernetes.io/name: submgr-preflight}}}
      - {op: add, path: /spec/template/spec/restartPolicy, value: Never}
      - {op: replace, path: /spec/template/spec/containers/0/command/1, value: preflight}
      - {op: remove, path: /spec/template/spec/containers/0/startupProbe}
      - {op: remove, path: /spec/template/spec/containers/0/livenessProbe}
      - {op: remove, path: /spec/template/spec/containers/0/readinessProbe}
