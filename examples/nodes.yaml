# Nodes for `vnfshare plan` to plan on when there is no cluster. Do not apply them to one.
apiVersion: v1
kind: Node
metadata: {name: worker-1}
status:
  allocatable: {cpu: "2", memory: 4Gi, pods: "110"}
---
apiVersion: v1
kind: Node
metadata: {name: worker-2}
status:
  allocatable: {cpu: "2", memory: 4Gi, pods: "110"}
