{{- if .Values.prometheusRule.enabled }}
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata: {{- include "millrace.metadata" . | nindent 2 }}
    {{- with .Values.prometheusRule.labels }}
    {{- toYaml . | nindent 4 }}
    {{- end }}
spec: {{- .Files.Get "files/alert-rules.yaml" | nindent 2 }}
{{- end }}
{{- if .Values.grafanaDashboard.enabled }}
---
apiVersion: v1
kind: ConfigMap
metadata: {{- include "millrace.metadata" . | nindent 2 }}
    {{- toYaml .Values.grafanaDashboard.labels | nindent 4 }}
data:
  millrace.json: {{ .Files.Get "files/grafana-dashboard.json" | quote }}
{{- end }}
