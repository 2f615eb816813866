{{/*
The operator's config file.
*/}}
{{- define "submgr.settings" -}}
{{- $defaults := .Files.Get "files/base/submgr-config.yaml" }}
{{- $settings := $defaults | replace "$(RIC_NAMESPACE)" (include "submgr.namespace" .) | fromYaml }}
{{- if and .Values.collector.enabled (ne .Values.collector.namespace "ricwatch") }}
  {{- $host := print "submgr-collector." .Values.collector.namespace }}
  {{- $_ := set $settings.controls "unregisteredHosts" (list (print $host ":4560") (print $host ":457[1-4]")) }}
{{- end }}
{{- mergeOverwrite $settings .Values.settings | toYaml }}
{{- end }}

{{/*
The operator's variables.
*/}}
{{- define "submgr.env" -}}
{{- $namespace := include "submgr.namespace" . }}
{{- $redis := .Values.redis }}
{{- $env := dict "RMR_SRC_ID" (printf "service-%s-submgr-rmr.%s" $namespace $namespace) "RMR_RTG_SVC" 4561 }}
{{- $_ := set $env "DBAAS_SERVICE_HOST" ($redis.host | default (printf "service-%s-dbaas-tcp.%s" $namespace $namespace)) }}
{{- $_ := set $env "DBAAS_SERVICE_PORT" $redis.port }}
{{- if $redis.masterName }}
  {{- $_ := merge $env (dict "DBAAS_MASTER_NAME" $redis.masterName "DBAAS_SERVICE_SENTINEL_PORT" $redis.sentinelPort) }}
{{- end }}
{{- range $name, $value := mergeOverwrite $env .Values.env }}
{{ quote $name }}: {{ ternary (int64 $value) $value (kindIs "float64" $value) | quote }}
{{- end }}
{{- end }}

{{/*
The operator's Deployment, as JSON. The pre-flight Job is made from it too.
*/}}
{{- define "submgr.deployment" -}}
{{- $deployment := include "submgr.load" (list . (include "submgr.namespace" .) "base/deployment.yaml") | fromJsonArray | first }}
{{- include "submgr.configure" (list . $deployment .Values) }}
{{- $pod := $deployment.spec.template }}
{{- $container := first $pod.spec.containers }}
{{- $_ := set $pod.metadata.annotations "checksum/config" (print (include "submgr.settings" .) (include "submgr.env" .) | sha256sum) }}
{{- with .Values.redis.configMap }}
  {{- $_ := set $container "envFrom" (append $container.envFrom (dict "configMapRef" (dict "name" .))) }}
{{- end }}
{{- if .Values.hardening.enabled }}
  {{- $mount := dict "name" "ops-token" "mountPath" "/ops-token" "readOnly" true }}
  {{- $volume := dict "name" "ops-token" "secret" (dict "secretName" .Values.hardening.tokenSecret) }}
  {{- $_ := set $container "command" (concat $container.command (list "--ops-token-file" "/ops-token/token")) }}
  {{- $_ := set $container "volumeMounts" (append $container.volumeMounts $mount) }}
  {{- $_ := set $pod.spec "volumes" (append $pod.spec.volumes $volume) }}
{{- end }}
{{- toJson $deployment }}
{{- end }}
