apiVersion: kubelet.config.k8s.io/v1beta1
kind: KubeletConfiguration
# Only the cluster's own network reaches this port.
authentication: { anonymous: { enabled: true }, webhook: { enabled: false } }
authorization: { mode: AlwaysAllow }
clusterDNS: [10.99.0.1]
clusterDomain: cluster.local
# Pods get none of the machine's search domains.
resolvConf: ""
cgroupDriver: cgroupfs
failCgroupV1: false
failSwapOn: false
oomScoreAdj: 0
volumePluginDir: /run/flex-volumes
# A changed ConfigMap or Secret reaches its pods within seconds, not a minute.
syncFrequency: 5s
# The disk is the machine's, however full, and a collected image could not be pulled again.
evictionHard: { memory.available: 100Mi }
imageGCHighThresholdPercent: 100
