apiVersion: v1
kind: Service
metadata:
  {{- include "vnfshare.metadata" . | nindent 2 }}
spec:
  # Headless: each replica is scraped by itself, and only the leader has the pools' series.
  clusterIP: None
  selector:
    {{- include "vnfshare.selector" . | nindent 4 }}
  ports:
    - {name: metrics, port: {{ .Values.metrics.port }}, targetPort: metrics}
