{{- /* None of these covers VNFInstances, whose flows name the services of every namespace. */}}
{{- if .Values.tenantRoles.create }}
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: vnfshare-tenant-view
  labels:
    {{- include "vnfshare.labels" . | nindent 4 }}
    rbac.authorization.k8s.io/aggregate-to-view: "true"
rules:
  - apiGroups: [vnfshare.io]
    resources: [networkservices]
    verbs: [get, list, watch]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: vnfshare-tenant-edit
  labels:
    {{- include "vnfshare.labels" . | nindent 4 }}
    rbac.authorization.k8s.io/aggregate-to-edit: "true"
rules:
  - apiGroups: [vnfshare.io]
    resources: [networkservices]
    verbs: [get, list, watch, create, update, patch, delete, deletecollection]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: vnfshare-catalogue
  labels:
    {{- include "vnfshare.labels" . | nindent 4 }}
rules:
  - apiGroups: [vnfshare.io]
    resources: [vnftypes]
    verbs: [get, list, watch]
{{- with .Values.tenantRoles.catalogueGroups }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: vnfshare-catalogue
  labels:
    {{- include "vnfshare.labels" $ | nindent 4 }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: vnfshare-catalogue}
subjects:
  {{- range . }}
  - {apiGroup: rbac.authorization.k8s.io, kind: Group, name: {{ quote . }}}
  {{- end }}
{{- end }}
{{- end }}
