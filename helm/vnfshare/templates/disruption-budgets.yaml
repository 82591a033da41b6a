{{- if gt (int .Values.replicas) 1 }}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: {{ include "vnfshare.name" . }}-operator
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- include "vnfshare.labels" . | nindent 4 }}
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      {{- include "vnfshare.selector" . | nindent 6 }}
{{- end }}
{{- if .Values.holdDrains }}
---
# Not kept on uninstall: with no operator to move the instances, it would hold a drain for ever.
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: vnfshare-instances
  namespace: {{ include "vnfshare.functionNamespace" . }}
  labels:
    {{- include "vnfshare.labels" . | nindent 4 }}
spec:
  maxUnavailable: 0
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      vnfshare.io/movable: "true"
{{- end }}
