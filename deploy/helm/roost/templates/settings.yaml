apiVersion: v1
kind: ConfigMap
metadata:
  name: roost-settings
  namespace: {{ .Release.Namespace | quote }}
data:
  {{- include "roost.settings" . | nindent 2 }}
