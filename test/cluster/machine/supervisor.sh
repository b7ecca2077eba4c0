#!/usr/bin/env bash
# Holds a cluster, in network, mount and process namespaces of its own, and removes every trace of it afterwards.
# It ends on SIGTERM and, with --until-eof, when its standard input closes, which happens however its caller dies.
source "$(dirname "$0")/common.sh"

own_cgroup() {
  echo "/sys/fs/cgroup/$1$(awk -F: -v name="$1" '$2 == name || $2 == "name=" name { print $3 }' /proc/self/cgroup)"
}

clean_up() {
  trap '' TERM
  # The kernel ends every process of a namespace with its first one, and the mounts and the network go with them.
  children=$(jobs -p)
  disown -a
  kill -KILL $children 2>/dev/null || true
  for hierarchy in $hierarchies; do
    cgroup=$(own_cgroup "$hierarchy")/$(basename "$STATE")
    [ ! -d "$cgroup" ] || wait_for find "$cgroup" -depth -type d -delete
  done
  rm -rf "$STATE"
}
trap clean_up EXIT
trap exit TERM
echo $$ >"$STATE/supervisor.pid"
mkdir -p "$STATE/logs" "$STATE/cgroups"

# Below our own cgroups, so that whatever limits us limits every pod.
for hierarchy in $hierarchies; do
  cgroup=$(own_cgroup "$hierarchy")/$(basename "$STATE")
  mkdir "$cgroup"
  ln -s "$cgroup" "$STATE/cgroups/$hierarchy"
done
for file in cpuset.cpus cpuset.mems; do cat "$(own_cgroup cpuset)/$file" >"$STATE/cgroups/cpuset/$file"; done

daemon control-plane unshare --net --mount --pid --mount-proc --kill-child "$here/control-plane.sh"
echo $! >"$STATE/namespaces.pid"

# A cluster that has died keeps its logs until it is taken down.
if [ "${1:-}" = --until-eof ]; then cat <&0 >/dev/null & else sleep infinity & fi
wait $!
