#!/usr/bin/env bash
# The first process of the cluster's namespaces: a bridge with no way out, the control plane, DNS, and then the nodes.
source "$(dirname "$0")/common.sh"
cd "$STATE"

mount -t tmpfs tmpfs /run
ip link set lo up
ip link add lan up type bridge
ip address add "$hub/24" dev lan

# One key serves the API, is its own authority and signs service account tokens.
openssl req -x509 -newkey rsa:2048 -noenc -days 30 -subj /CN=kubernetes -keyout api.key -out api.crt \
  -addext "subjectAltName=IP:$hub,IP:10.96.0.1,DNS:kubernetes.default.svc" 2>/dev/null
token=$(openssl rand -hex 24)
echo "$token,admin,admin,system:masters" >tokens.csv
install -m 600 /dev/stdin "$KUBECONFIG" <<YAML
apiVersion: v1
kind: Config
current-context: test
contexts: [{ name: test, context: { cluster: test, user: admin } }]
clusters: [{ name: test, cluster: { server: "https://$hub:6443", certificate-authority: api.crt } }]
users: [{ name: admin, user: { token: "$token" } }]
YAML

# In memory, so that a slow disk cannot stall the API.
daemon etcd etcd --data-dir /run/etcd
daemon kube-apiserver kube-apiserver --etcd-servers http://127.0.0.1:2379 --advertise-address "$hub" \
  --service-cluster-ip-range "$services" --tls-cert-file api.crt --tls-private-key-file api.key \
  --token-auth-file tokens.csv --authorization-mode RBAC --kubelet-preferred-address-types InternalIP \
  --service-account-issuer https://kubernetes.default.svc --service-account-key-file api.crt \
  --service-account-signing-key-file api.key
wait_for kubectl get --raw /readyz

alone=(--kubeconfig "$KUBECONFIG" --leader-elect=false --secure-port 0)
daemon kube-controller-manager kube-controller-manager "${alone[@]}" --root-ca-file api.crt \
  --service-account-private-key-file api.key --flex-volume-plugin-dir /run/flex-volumes
daemon kube-scheduler kube-scheduler "${alone[@]}"
daemon coredns coredns -conf "$here/Corefile"

for n in $nodes; do
  ip netns add "node$n"
  ip link add "node$n" master lan up type veth peer name eth0 netns "node$n"
  ip route add "$(pod_subnet "$n")" via "$(node_address "$n")"
  daemon "node$n" "$here/node.sh" "$n"
done
# The API server calls webhooks at a Service's address, which only a node's kube-proxy knows.
ip route add "$services" via "$(node_address 1)"

end_with_first_daemon
