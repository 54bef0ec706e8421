#!/usr/bin/env bash
# A real Kubernetes cluster on one Linux machine, without Docker or an image registry. Needs root.
# Every part lives in network namespaces made here, which have no route out.
# Usage: NAME=<prefix of the namespaces> BIN=<programs> DIR=<state folder> nodes.sh up NODES | import OCI_FOLDER | link NODE up|down | down
set -euo pipefail
: "${NAME:?}" "${BIN:?}" "${DIR:?}"
export PATH=$BIN:$PATH KUBECONFIG=$DIR/inner-kubeconfig
# The whole cluster shares this machine's cores with what is tested, so its programs collect garbage less often.
export GOGC=400
prefix=$NAME hub_ip=10.77.0.1

inside() { local host=$1; shift; nsenter "--net=/run/netns/$prefix-$host" "$@"; }
start() { # log name, host, command
  local log=$1 host=$2; shift 2
  setsid nsenter "--net=/run/netns/$prefix-$host" "$@" > "$DIR/$log.log" 2>&1 < /dev/null &
}
await() { for _ in $(seq 240); do "$@" > /dev/null 2>&1 && return; sleep 0.5; done; echo "Timed out: $*. See the logs in $DIR." >&2; return 1; }
nodes() { find "$DIR" -maxdepth 1 -type d -name 'node-*' -printf '%f\n'; }

network() {
  ip netns add $prefix-hub
  inside hub sh -ec "ip link set lo up; ip link add br0 type bridge; ip addr add $hub_ip/24 dev br0; ip link set br0 up"
  for n in $(seq "$1"); do
    ip netns add "$prefix-node-$n"
    inside hub sh -ec "ip link add v$n type veth peer name eth0 netns $prefix-node-$n; ip link set v$n master br0 up; ip route add 10.78.$n.0/24 via 10.77.0.1$n"
    inside "node-$n" sh -ec "ip link set lo up; ip addr add 10.77.0.1$n/24 dev eth0; ip link set eth0 up; ip route add default via $hub_ip; echo 1 > /proc/sys/net/ipv4/ip_forward"
    for other in $(seq "$1"); do [ "$other" = "$n" ] || inside "node-$n" ip route add "10.78.$other.0/24" via "10.77.0.1$other"; done
  done
}

control_plane() {
  openssl req -x509 -newkey rsa:2048 -nodes -days 365 -subj /CN=kubernetes -keyout "$DIR/api.key" -out "$DIR/api.crt" \
    -addext "subjectAltName=IP:$hub_ip,IP:10.96.0.1,IP:127.0.0.1,DNS:kubernetes.default.svc" 2> /dev/null
  local token; token=$(openssl rand -hex 16)
  echo "$token,admin,admin,system:masters" > "$DIR/tokens.csv"
  cat > "$KUBECONFIG" <<YAML
---
{apiVersion: v1, kind: Config, current-context: test,
 clusters: [{name: test, cluster: {server: "https://$hub_ip:6443", certificate-authority: $DIR/api.crt}}],
 users: [{name: admin, user: {token: "$token"}}], contexts: [{name: test, context: {cluster: test, user: admin}}]}
YAML
  start etcd hub etcd --data-dir "$DIR/etcd" --unsafe-no-fsync
  start apiserver hub kube-apiserver --etcd-servers http://127.0.0.1:2379 --advertise-address $hub_ip --service-cluster-ip-range 10.96.0.0/20 \
    --tls-cert-file "$DIR/api.crt" --tls-private-key-file "$DIR/api.key" --token-auth-file "$DIR/tokens.csv" --authorization-mode RBAC \
    --service-account-key-file "$DIR/api.crt" --service-account-signing-key-file "$DIR/api.key" --service-account-issuer https://kubernetes.default.svc \
    --kubelet-preferred-address-types InternalIP
  await inside hub kubectl get --raw /readyz
  start controllers hub kube-controller-manager --kubeconfig "$KUBECONFIG" --leader-elect=false --secure-port 0 --root-ca-file "$DIR/api.crt" --flex-volume-plugin-dir "$DIR/flex" \
    --node-monitor-grace-period 30s
  start scheduler hub kube-scheduler --kubeconfig "$KUBECONFIG" --leader-elect=false --secure-port 0
  printf 'cluster.local in-addr.arpa {\n bind %s\n kubernetes {\n  kubeconfig %s\n  pods insecure\n }\n}\n' $hub_ip "$KUBECONFIG" > "$DIR/Corefile"
  start dns hub coredns -conf "$DIR/Corefile"
}

node() {
  local n=$1 name=node-$1 home=$DIR/node-$1
  mkdir -p "$home"/{cni,lib,log}
  cat > "$home/cni/10-pods.conflist" <<JSON
{"cniVersion":"1.0.0","name":"pods","plugins":[{"type":"ptp","ipam":{"type":"host-local","subnet":"10.78.$n.0/24","routes":[{"dst":"0.0.0.0/0"}]}}]}
JSON
  cat > "$home/containerd.toml" <<TOML
version = 2
root = "$home/containerd"
disabled_plugins = ["io.containerd.internal.v1.opt"]
[grpc]
address = "$home/containerd.sock"
[plugins."io.containerd.grpc.v1.cri"]
sandbox_image = "localhost/pause:1"
restrict_oom_score_adj = true
[plugins."io.containerd.grpc.v1.cri".cni]
bin_dir = "/usr/lib/cni"
conf_dir = "$home/cni"
TOML
  # With resizing in place turned on, this kubelet panics after a pod is deleted by force.
  cat > "$home/kubelet.yaml" <<YAML
---
{apiVersion: kubelet.config.k8s.io/v1beta1, kind: KubeletConfiguration, failCgroupV1: false, failSwapOn: false, cgroupDriver: cgroupfs,
 cgroupsPerQOS: false, enforceNodeAllocatable: [], containerRuntimeEndpoint: "unix://$home/containerd.sock", oomScoreAdj: 0,
 authentication: {anonymous: {enabled: true}, webhook: {enabled: false}}, authorization: {mode: AlwaysAllow},
 clusterDNS: [$hub_ip], clusterDomain: cluster.local, resolvConf: "", evictionHard: {memory.available: 100Mi},
 imageGCHighThresholdPercent: 100, volumePluginDir: $home/flex, featureGates: {InPlacePodVerticalScaling: false}}
YAML
  # The kubelet rewrites these machine-wide settings; in its own mount namespace it gets private copies instead.
  cat > "$home/init" <<SH
set -e
hostname $name
# Seen from the cgroup namespace, the caller's cgroups are the roots, so containers stay inside the caller's limits.
grep -E '^cgroup2? ' /proc/mounts | while read -r _ path type options _; do umount \$path; mount -t \$type -o \$options \$type \$path; done
mount -t tmpfs tmpfs /run; mount --bind $home/lib /var/lib; mount --bind $home/log /var/log
for setting in vm/overcommit_memory vm/panic_on_oom kernel/panic kernel/panic_on_oops kernel/keys/root_maxkeys kernel/keys/root_maxbytes; do
  copy=$home/\$(basename \$setting); cat /proc/sys/\$setting > \$copy; mount --bind \$copy /proc/sys/\$setting
done
mount --make-rshared /
containerd --config $home/containerd.toml > $home/containerd.log 2>&1 &
kube-proxy --kubeconfig $KUBECONFIG --cluster-cidr 10.78.0.0/16 --oom-score-adj 0 --conntrack-max-per-core 0 > $home/proxy.log 2>&1 &
until [ -S $home/containerd.sock ]; do sleep 0.1; done
kubelet --config $home/kubelet.yaml --kubeconfig $KUBECONFIG --node-ip 10.77.0.1$n > $home/kubelet.log 2>&1 &
wait
SH
  # The node's own process namespace ends with its init, and takes every container with it.
  start "$name" "$name" unshare --mount --uts --cgroup --pid --fork --mount-proc --kill-child bash "$home/init"
}

# A node is sent only the layers that it lacks.
import_image() {
  local name pid pids=()
  for name in $(nodes); do
    local ctr=(ctr --address "$DIR/$name/containerd.sock" --namespace k8s.io)
    "${ctr[@]}" content list --quiet | sed 's/^sha256://' > "$1/$name"
    tar -C "$1" --exclude-from "$1/$name" -c oci-layout index.json blobs | "${ctr[@]}" images import - > /dev/null &
    pids+=($!)
  done
  for pid in "${pids[@]}"; do wait "$pid"; done
}

# Finds processes by namespace, not by recorded ids, which may be someone else's after a killed run or a reboot.
down() {
  local namespace
  for namespace in $(ip netns list | cut -d' ' -f1 | grep -E "^$prefix-(hub|node-[0-9]+)$"); do
    await emptied "$namespace"
    ip netns delete "$namespace"
  done
  if [ -f "$DIR/cgroups" ]; then
    # The kernel refuses to remove a cgroup that is in use, so another cluster's are safe.
    while read -r cgroup; do find "$cgroup/k8s.io" -depth -type d -delete 2> /dev/null || true; done < "$DIR/cgroups"
  fi
  rm -rf "$DIR"
}

emptied() {
  local pids; pids=$(ip netns pids "$1")
  [ -z "$pids" ] || { xargs kill -KILL <<< "$pids"; false; }
}

case $1 in
  up)
    mkdir -p "$DIR"; chmod 700 "$DIR"
    sed -E 's#^[0-9]+::#0:unified:#; s#^[0-9]+:(name=)?([^:]+):#/sys/fs/cgroup/\2#; s#^/sys/fs/cgroup/unified(.*)#&\n/sys/fs/cgroup\1#' /proc/self/cgroup > "$DIR/cgroups"
    network "$2"; control_plane
    for n in $(seq "$2"); do node "$n"; done
    for n in $(seq "$2"); do await inside hub kubectl wait --for condition=Ready "node/node-$n" --timeout 1s; done ;;
  import) import_image "$2" ;;
  link) inside hub ip link set "v${2#node-}" "$3" ;;
  down) down ;;
esac
