# Five services of a smart city on one mobile core, which they can share.
#
# The functions, their CPU a request and the rates are from Table III of Malandrino et al., "Reducing Service
# Deployment Cost Through VNF Sharing" (FlexShare). The targets are from REShare's evaluation, except that of
# sensing. Every function is played by the reference VNF, which enforces its priority levels by itself.
#
# The reference VNF has one thread, so no instance may be planned more than a core, which is the default `maxCPU`. The
# see-through server needs more, and is split in two. The light functions take 0.1ms in the paper and declare 0.2ms
# here, which is what the reference VNF spends on reading and answering a request.
#
# The plan requests 3.6 cores. Nodes that share one machine each report all of its cores, so where that machine has
# fewer than five, give `vnfshare load` one service at a time.
apiVersion: v1
kind: List
items:
- apiVersion: vnfshare.io/v1alpha1
  kind: VNFPool
  metadata: {name: default}
  spec: {}

# The mobile core
- &type
  apiVersion: vnfshare.io/v1alpha1
  kind: VNFType
  metadata: {name: enb}
  spec: &light
    cpuPerRequest: 0.2ms
    idleCPU: 5m
    queueing: Preemptive
    readsFlows: true
    template:
      spec:
        containers:
        - &container
          name: vnf
          image: vnfshare:dev
          command: [python, -m, vnfshare.reference_vnf]
          args: [--cpu-per-request=0.1ms, --flows=/etc/vnfshare/flows.json]
          ports:
          - {name: http, containerPort: 8080}
          - {name: vnfshare-flows, containerPort: 20256}
          readinessProbe: {tcpSocket: {port: 8080}, periodSeconds: 2}
          resources: {requests: {memory: 32Mi}}
          securityContext:
            runAsNonRoot: true
            runAsUser: 65532
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
            seccompProfile: {type: RuntimeDefault}
- {<<: *type, metadata: {name: pgw}, spec: *light}
- {<<: *type, metadata: {name: sgw}, spec: *light}
- {<<: *type, metadata: {name: hss}, spec: *light}
- <<: *type
  metadata: {name: mme}
  spec: &medium
    <<: *light
    cpuPerRequest: 1ms
    template:
      spec:
        containers:
        - <<: *container
          args: [--cpu-per-request=1ms, --flows=/etc/vnfshare/flows.json]

# Vehicles
- {<<: *type, metadata: {name: car-information}, spec: *medium}
- {<<: *type, metadata: {name: collision-detector}, spec: *medium}
- {<<: *type, metadata: {name: car-database}, spec: *light}
- {<<: *type, metadata: {name: alarm-generator}, spec: *light}
- <<: *type
  metadata: {name: see-through-server}
  spec:
    <<: *light
    cpuPerRequest: 5ms
    maxSplit: 2
    template:
      spec:
        containers:
        - <<: *container
          args: [--cpu-per-request=5ms, --flows=/etc/vnfshare/flows.json]
- {<<: *type, metadata: {name: see-through-database}, spec: *light}

# Sensors, robots and video
- {<<: *type, metadata: {name: iot-authentication}, spec: *light}
- {<<: *type, metadata: {name: iot-application}, spec: *medium}
- {<<: *type, metadata: {name: robot-control}, spec: *medium}
- {<<: *type, metadata: {name: robot-video}, spec: *light}
- {<<: *type, metadata: {name: video-origin}, spec: *medium}
- {<<: *type, metadata: {name: video-cache}, spec: *light}

# The services. A VNF with no rate of its own handles each of its service's requests.
- apiVersion: vnfshare.io/v1alpha1
  kind: NetworkService
  metadata: {name: collision-avoidance}
  spec:
    rate: 117.69
    maxDelay: 20ms
    vnfs:
    - {name: enb, type: enb}
    - {name: pgw, type: pgw}
    - {name: sgw, type: sgw}
    - {name: hss, type: hss, rate: 11.77}
    - {name: mme, type: mme, rate: 11.77}
    - {name: cars, type: car-information}
    - {name: detector, type: collision-detector}
    - {name: database, type: car-database}
    - {name: alarms, type: alarm-generator, rate: 11.77}

- apiVersion: vnfshare.io/v1alpha1
  kind: NetworkService
  metadata: {name: see-through}
  spec:
    rate: 179.82
    maxDelay: 50ms
    vnfs:
    - {name: enb, type: enb}
    - {name: pgw, type: pgw}
    - {name: sgw, type: sgw}
    - {name: hss, type: hss, rate: 17.98}
    - {name: mme, type: mme, rate: 17.98}
    - {name: cars, type: car-information}
    - {name: server, type: see-through-server}
    - {name: database, type: see-through-database, rate: 17.98}

- apiVersion: vnfshare.io/v1alpha1
  kind: NetworkService
  metadata: {name: sensing}
  spec:
    rate: 50
    maxDelay: 200ms
    vnfs:
    - {name: enb, type: enb}
    - {name: pgw, type: pgw}
    - {name: sgw, type: sgw}
    - {name: hss, type: hss, rate: 5}
    - {name: mme, type: mme, rate: 5}
    - {name: authentication, type: iot-authentication, rate: 20}
    - {name: application, type: iot-application, rate: 20}

- apiVersion: vnfshare.io/v1alpha1
  kind: NetworkService
  metadata: {name: smart-factory}
  spec:
    rate: 50
    maxDelay: 100ms
    vnfs:
    - {name: enb, type: enb}
    - {name: pgw, type: pgw}
    - {name: sgw, type: sgw}
    - {name: hss, type: hss, rate: 5}
    - {name: mme, type: mme, rate: 5}
    - {name: control, type: robot-control}
    - {name: video, type: robot-video, rate: 5}

- apiVersion: vnfshare.io/v1alpha1
  kind: NetworkService
  metadata: {name: entertainment}
  spec:
    rate: 179.82
    maxDelay: 1s
    vnfs:
    - {name: enb, type: enb}
    - {name: pgw, type: pgw}
    - {name: sgw, type: sgw}
    - {name: hss, type: hss, rate: 17.98}
    - {name: mme, type: mme, rate: 17.98}
    - {name: origin, type: video-origin, rate: 17.9}
    - {name: cache, type: video-cache}
