# Three services with different targets, and two functions that they can share.
apiVersion: vnfshare.io/v1alpha1
kind: VNFPool
metadata: {name: default}
spec: {}
---
apiVersion: vnfshare.io/v1alpha1
kind: VNFType
metadata: {name: firewall}
spec:
  cpuPerRequest: 2ms
  idleCPU: 5m
  # The function knows nothing of priorities. The gate, an HAProxy sidecar, adds them.
  queueing: NonPreemptive
  gate: {}
  template:
    spec:
      containers:
      - name: vnf
        image: vnfshare:dev
        command: [python, -m, vnfshare.reference_vnf, --cpu-per-request=2ms]
        ports: [{name: http, containerPort: 8080}]
---
apiVersion: vnfshare.io/v1alpha1
kind: VNFType
metadata: {name: inspector}
spec:
  cpuPerRequest: 4ms
  idleCPU: 5m
  queueing: NonPreemptive
  gate: {}
  template:
    spec:
      containers:
      - name: vnf
        image: vnfshare:dev
        command: [python, -m, vnfshare.reference_vnf, --cpu-per-request=4ms]
        ports: [{name: http, containerPort: 8080}]
---
apiVersion: vnfshare.io/v1alpha1
kind: NetworkService
metadata: {name: alarms}
spec:
  rate: 20
  maxDelay: 30ms
  vnfs:
  - {name: firewall, type: firewall}
  - {name: inspector, type: inspector}
---
apiVersion: vnfshare.io/v1alpha1
kind: NetworkService
metadata: {name: video}
spec:
  rate: 100
  maxDelay: 60ms
  vnfs:
  - {name: firewall, type: firewall}
  - {name: inspector, type: inspector}
  links:
  - {from: firewall, to: inspector, share: 0.2}  # one request in five is inspected
---
apiVersion: vnfshare.io/v1alpha1
kind: NetworkService
metadata: {name: meters}
spec:
  rate: 40
  maxDelay: 200ms
  vnfs:
  - {name: firewall, type: firewall}
  - {name: inspector, type: inspector}
