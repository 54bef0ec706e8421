# The chart with its default values, for those who do not use Helm.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - crd.yaml
  - operator.yaml
images:
  - name: localhost/millrace
    newName: localhost/millrace
# Jobs that name no image get the operator's.
replacements:
  - source: { kind: Deployment, name: millrace-operator, fieldPath: spec.template.spec.containers.0.image }
    targets:
      - select: { kind: Deployment, name: millrace-operator }
        fieldPaths: ["spec.template.spec.containers.0.env.[name=JOB_IMAGE].value"]
