{{/* The settings as a YAML mapping of strings, with the defaults that other values imply. */}}
{{- define "roost.settings" -}}
{{- $settings := dict }}
{{- if .Values.externalDatabase }}
  {{- /* A pod that is told to stop still gets requests, until every proxy has heard of it. */}}
  {{- $settings = dict "ROOST_DRAIN_DELAY_SECONDS" "5" "ROOST_DRAIN_TIMEOUT_SECONDS" "10" }}
{{- end }}
{{- if .Values.ingress.enabled }}
  {{- $_ := set $settings "ROOST_PUBLIC_URL" (print "https://" .Values.ingress.host) }}
{{- end }}
{{- $fromSecret := include "roost.requiredSecretKeys" . | fromJsonArray }}
{{- range $name, $value := .Values.settings }}
  {{- if eq $name "ROOST_NAMESPACE" }}
    {{- fail "Remove settings.ROOST_NAMESPACE: instances run in the release's namespace." }}
  {{- else if has $name $fromSecret }}
    {{- fail (printf "Move settings.%s to the Secret %s." $name $.Values.existingSecret) }}
  {{- end }}
  {{- /* toJson writes a million in digits, where toString would write 1e+06. */}}
  {{- $_ := set $settings $name (kindIs "string" $value | ternary $value (toJson $value)) }}
{{- end }}
{{- toYaml $settings }}
{{- end }}

{{/* The keys of the Secret without which no pod may start, as a JSON list. */}}
{{- define "roost.requiredSecretKeys" -}}
{{- $keys := list }}
{{- if .Values.externalDatabase }}
  {{- /* Otherwise each pod would make a database or a key of its own. */}}
  {{- $keys = list "ROOST_DATABASE_URL" "ROOST_SECRET_KEY" }}
{{- end }}
{{- if .Values.serviceMonitor.enabled }}
  {{- $keys = append $keys "ROOST_METRICS_TOKEN" }}
{{- end }}
{{- toJson $keys }}
{{- end }}

{{/*
Seconds for a pod to stop, given the settings: the drain's delay, its timeout for model calls and
again for requests, and 10 for the rest. It is never below Kubernetes' default of 30.
*/}}
{{- define "roost.gracePeriod" -}}
{{- $delay := .ROOST_DRAIN_DELAY_SECONDS | default "0" | trim }}
{{- $timeout := .ROOST_DRAIN_TIMEOUT_SECONDS | default "2" | trim }}
{{- addf $delay $timeout $timeout 10 | ceil | int | max 30 }}
{{- end }}
