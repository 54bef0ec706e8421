# The image of the operator, and of every job that names none. Build it from the project's Dockerfile.
image:
  repository: localhost/millrace
  # Default: the chart's appVersion.
  tag: ""

# Manage jobs in this namespace only, with a Role in place of a ClusterRole. Default: all namespaces.
watchNamespace: ""

crds:
  # Turn off where the CRD is installed apart from the chart. Uninstalling never removes it.
  install: true

# debug, info, warn or error.
logLevel: info

# The rest applies to the operator's pod only.
resources:
  requests:
    cpu: 50m
    memory: 192Mi
imagePullSecrets: []
nodeSelector: {}
tolerations: []
