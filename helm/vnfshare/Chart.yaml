apiVersion: v2
name: vnfshare
description: An operator that shares virtual network functions within delay targets
type: application
version: 0.1.0
appVersion: 0.1.0
# In-place pod resizing is on by default from 1.33.
kubeVersion: ">=1.33.0-0"
keywords: [nfv, operator, telecom]
