# The API server resizes only pods whose status reports their containers' resources, and kwok's stock pods report
# none. Whenever a running pod's spec is ahead of its status, this stage grants what the spec asks for.
apiVersion: kwok.x-k8s.io/v1alpha1
kind: Stage
metadata:
  name: grant-resources
spec:
  resourceRef:
    apiGroup: v1
    kind: Pod
  selector:
    matchExpressions:
      - key: .status.phase == "Running" and .metadata.deletionTimestamp == null
        operator: In
        values: ["true"]
      - key: .status.observedGeneration == .metadata.generation
        operator: In
        values: ["false"]
  next:
    statusTemplate: |
      observedGeneration: {{ .metadata.generation }}
      containerStatuses:
      {{ range $wanted := .spec.containers }}
      {{ range $.status.containerStatuses }}
      {{ if eq .name $wanted.name }}
      - {{ set . "resources" $wanted.resources | toJson }}
      {{ end }}
      {{ end }}
      {{ end }}
