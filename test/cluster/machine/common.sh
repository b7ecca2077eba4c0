# Sourced by the scripts beside it. STATE is the cluster's folder.
set -euo pipefail
here=$(dirname "$(realpath "${BASH_SOURCE[0]}")")
export KUBECONFIG=$STATE/kubeconfig KUBECACHEDIR=$STATE/kubectl-cache

nodes='1 2'
# The API server, cluster DNS and the nodes' default route. The configuration files repeat it.
hub=10.99.0.1
services=10.96.0.0/16
node_address() { echo "10.99.0.1$1"; }
pod_subnet() { echo "10.244.$1.0/24"; }

# The machine's cgroup v1 hierarchies, by their folders' names. One may hold several controllers, as in cpu,cpuacct.
hierarchies=$(awk -F: '$2 { sub(/^name=/, "", $2); print $2 }' /proc/self/cgroup)
mount_options() { if [ "$1" = systemd ]; then echo none,name=systemd; else echo "$1"; fi; }

# daemon NAME COMMAND...: runs in the background, with a log of its own.
daemon() { "${@:2}" </dev/null >"$STATE/logs/$1.log" 2>&1 & }

# wait_for COMMAND...: repeats it until it succeeds, for two minutes at most.
wait_for() {
  local deadline=$((SECONDS + 120))
  until "$@" >/dev/null 2>&1; do
    ((SECONDS < deadline)) || { echo "gave up waiting for: $*" >&2 && exit 1; }
    sleep 0.25
  done
}

# A cluster that has lost a part would fail tests in ways that point elsewhere, so it ends as a whole.
end_with_first_daemon() {
  wait -n || true
  echo "a program of the cluster has stopped" >&2
  exit 1
}
