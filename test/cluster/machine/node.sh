#!/usr/bin/env bash
# Node N of the cluster, in zone N: containerd, the kubelet, kube-proxy, and kube-router to enforce NetworkPolicy.
source "$(dirname "$0")/common.sh"
n=$1
name=node$n

# A cgroup namespace takes the cgroups of the moment as its root, so this joins them first and then starts again.
if [ "${2:-}" != --inside ]; then
  for hierarchy in $hierarchies; do mkdir -p "$STATE/cgroups/$hierarchy/$name"; done
  for file in cpuset.cpus cpuset.mems; do cat "$STATE/cgroups/cpuset/$file" >"$STATE/cgroups/cpuset/$name/$file"; done
  for hierarchy in $hierarchies; do echo $$ >"$STATE/cgroups/$hierarchy/$name/cgroup.procs"; done
  exec ip netns exec "$name" unshare --mount --uts --cgroup "$0" "$n" --inside
fi
hostname "$name"

# Each node has its own of the folders that these programs write, so they run with their default paths.
for folder in /run /var/lib /var/log; do
  mkdir -p "$STATE/$name$folder"
  mount --bind "$STATE/$name$folder" "$folder"
done
mount -t tmpfs tmpfs /sys/fs/cgroup
for hierarchy in $hierarchies; do
  mkdir "/sys/fs/cgroup/$hierarchy"
  mount -t cgroup -o "$(mount_options "$hierarchy")" cgroup "/sys/fs/cgroup/$hierarchy"
  for controller in ${hierarchy//,/ }; do
    [ "$controller" = "$hierarchy" ] || ln -s "$hierarchy" "/sys/fs/cgroup/$controller"
  done
done

# The kubelet insists on these settings, which hold for the whole machine. It sees files that already have its values.
mkdir /run/sysctl
while read -r setting value; do
  echo "$value" >"/run/sysctl/$setting"
  mount --bind "/run/sysctl/$setting" "/proc/sys/${setting//.//}"
done <<SETTINGS
kernel.keys.root_maxbytes 25000000
kernel.keys.root_maxkeys 1000000
kernel.panic 10
kernel.panic_on_oops 1
vm.overcommit_memory 1
vm.panic_on_oom 0
SETTINGS
# Nor does it get the machine's kernel log.
mount --bind /dev/null /dev/kmsg
mount --make-rshared /

ip link set lo up
ip link set eth0 up
ip address add "$(node_address "$n")/24" dev eth0
ip route add default via "$hub"
for other in $nodes; do
  [ "$other" = "$n" ] || ip route add "$(pod_subnet "$other")" via "$(node_address "$other")"
done
echo 1 >/proc/sys/net/ipv4/ip_forward

# Routed and not bridged, so that traffic between two pods of one node passes its firewall too.
mkdir /run/cni-config
cat >/run/cni-config/pods.conflist <<JSON
{
  "cniVersion": "1.0.0",
  "name": "pods",
  "plugins": [{
    "type": "ptp",
    "ipam": { "type": "host-local", "subnet": "$(pod_subnet "$n")", "routes": [{ "dst": "0.0.0.0/0" }] }
  }]
}
JSON

daemon "$name-containerd" containerd --config "$here/containerd.toml"
wait_for ctr version
daemon "$name-kubelet" kubelet --config "$here/kubelet.yaml" --kubeconfig "$KUBECONFIG" \
  --node-ip "$(node_address "$n")" --node-labels "topology.kubernetes.io/zone=zone-$n"
wait_for kubectl get node "$name"
# The size of the connection table is the machine's too, and 0 leaves it alone.
daemon "$name-kube-proxy" kube-proxy --kubeconfig "$KUBECONFIG" --proxy-mode nftables --cluster-cidr 10.244.0.0/16 \
  --conntrack-max-per-core 0 --oom-score-adj 0
daemon "$name-kube-router" kube-router --kubeconfig "$KUBECONFIG" --hostname-override "$name" \
  --service-cluster-ip-range "$services" --run-router=false --run-service-proxy=false --enable-cni=false

end_with_first_daemon
