# The rules of templates/prometheusrule.yaml, which puts the release's labels in each selector.
# None keeps the label `cause`: a fault whose cause changes would start its wait again, and might never fire.
- alert: InfrabinNodeUnreachable
  expr: |
    avg by (namespace, job, to_node, to_zone) (
      infrabin_monitor_up{SCOPE,kind="peer",to_node!="",cause!="large_packets_lost"}
    ) < 0.5
  annotations:
    summary: Most probes of the pods on {{ $labels.to_node }} fail.
    description: The node is cut off, or its pods are down. The label cause of infrabin_monitor_up says how they fail.
- alert: InfrabinLinkDown
  expr: |
    min by (namespace, job, from_node, from_zone, to_node, to_zone, target) (
      infrabin_monitor_up{SCOPE,kind="peer",cause!="large_packets_lost"}
    ) == 0
    unless on (to_node) avg by (to_node) (
      infrabin_monitor_up{SCOPE,kind="peer",to_node!="",cause!="large_packets_lost"}
    ) < 0.5
  annotations:
    summary: A pod on {{ $labels.from_node }} cannot reach {{ $labels.target }}.
    description: Suspect a route, a firewall or a NetworkPolicy between them. GET /fleet/matrix has the detail.
- alert: InfrabinLargePacketsLost
  expr: |
    min by (namespace, job, from_node, from_zone, to_node, to_zone) (
      infrabin_monitor_up{SCOPE,kind="peer",cause="large_packets_lost"}
    )
  annotations:
    summary: Only small packets pass between {{ $labels.from_node }} and {{ $labels.to_node }}.
    description: The pods' MTU is probably larger than the path carries. GET /fleet/matrix has the direction.
- alert: InfrabinDnsFailing
  expr: min by (namespace, job, from_node, from_zone, target) (infrabin_monitor_up{SCOPE,kind="dns"}) == 0
  annotations:
    summary: A pod on {{ $labels.from_node }} cannot look up {{ $labels.target }}.
    description: The pod's log and the label cause of infrabin_monitor_up say why.
- alert: InfrabinTargetDown
  expr: min by (namespace, job, from_node, from_zone, target) (infrabin_monitor_up{SCOPE,kind="target"}) == 0
  annotations:
    summary: "{{ $labels.target }} fails from a pod on {{ $labels.from_node }}."
    description: The pod's log has the diagnosis and a hint.
- alert: InfrabinMonitorSilent
  expr: absent(infrabin_monitor_up{SCOPE})
  annotations:
    summary: No pod reports the results of its probes.
    description: The other alerts cannot fire. Check that the pods run, and that Prometheus selects the ServiceMonitor.
