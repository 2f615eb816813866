{{- if .Values.enabled }}
{{- $pod := (include "submgr.deployment" . | fromJson).spec.template.spec }}
{{- $container := omit (first $pod.containers) "startupProbe" "livenessProbe" "readinessProbe" }}
{{- $_ := set $container "command" (concat (list "submgr" "preflight") (slice $container.command 2)) }}
{{- $_ := set $pod "containers" (list $container) }}
{{- $_ := set $pod "restartPolicy" "Never" }}
apiVersion: batch/v1
kind: Job
metadata:
  name: submgr-preflight
  namespace: {{ include "submgr.namespace" . | quote }}
  annotations:
    helm.sh/hook: test
spec:
  backoffLimit: 0
  activeDeadlineSeconds: 600
  # Helm does not delete a hook when it uninstalls.
  ttlSecondsAfterFinished: 3600
  template:
    metadata:
      labels:
        app.kubernetes.io/name: submgr-preflight
    spec:
      {{- toYaml $pod | nindent 6 }}
{{- end }}
