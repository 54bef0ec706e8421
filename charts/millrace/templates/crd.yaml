{{- /* A template, because Helm never upgrades crds/. Kept on uninstall, because deleting it deletes every job. */}}
{{- if .Values.crds.install }}
{{- $crd := .Files.Get "files/kafkastreamjobs.millrace.dev.yaml" | fromYaml }}
{{- $_ := set $crd.metadata "annotations" (dict "helm.sh/resource-policy" "keep") }}
{{ toYaml $crd }}
{{- end }}
