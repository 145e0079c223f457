# Prometheus alert rules. The thresholds are a start: fit them to your traffic.
groups:
  - name: chainring
    rules:
      - alert: ChainringNodeDown
        expr: up{job="chainring"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer scrapes."
          description: "Run `systemctl status chainring` there."

      - alert: ChainringWorkerStuck
        expr: chainring_worker_stuck == 1
        labels: {severity: critical}
        annotations:
          summary: "Worker {{ $labels.worker }} on {{ $labels.instance }} has stopped polling."
          description: "Its queues are not served. Restart the node, and give its unit a watchdog."

      - alert: ChainringPathUnusable
        expr: chainring_path_usable == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "Path {{ $labels.path }} cannot deliver, as {{ $labels.instance }} sees it."
          description: "`chainring show paths` says why."

      - alert: ChainringBypassOpen
        expr: chainring_hop_bypassed == 1
        labels: {severity: critical}
        annotations:
          summary: "Path {{ $labels.path }} skips its hop at SI {{ $labels.si }} on {{ $labels.instance }}."
          description: "Its packets pass unchecked until a function is up. `chainring show functions` says why none is."

      - alert: ChainringLinkDown
        expr: chainring_port_up == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "Port {{ $labels.port }} on {{ $labels.instance }} has no link."
          description: "Check the cable, or the process at the other end of a virtual port."

      - alert: ChainringVrrpGivesWay
        expr: max by (job, instance) (chainring_vrrp_giving_way) == 1
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} gives way in VRRP, so the edge has no healthy backup."
          description: "`chainring show vrrp` says why."

      - alert: ChainringVrrpTwoMasters
        expr: sum by (port, id, address) (chainring_vrrp_master) > 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "Several nodes are the master for {{ $labels.address }}."
          description: "They do not hear each other. Check the switches and the VLAN between them."

      - alert: ChainringVrrpFlapping
        expr: increase(chainring_vrrp_takeovers_total[15m]) > 3
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} keeps taking {{ $labels.address }} over."
          description: "Look for lost advertisements or a flapping link, or raise `interval`."

      - alert: ChainringDuplicateAddress
        expr: chainring_port_duplicate_addresses > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "Another host has an address of port {{ $labels.port }} on {{ $labels.instance }}."
          description: "`chainring show ports` names the address and that host's MAC."

      - alert: ChainringFunctionDown
        expr: chainring_function_up == 0 unless chainring_function_drained == 1
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "Function {{ $labels.function }} is down, as {{ $labels.instance }} sees it."
          description: "`chainring show functions` says why."

      - alert: ChainringFunctionFlapping
        expr: increase(chainring_function_failures_total[15m]) > 3
        labels: {severity: warning}
        annotations:
          summary: "Function {{ $labels.function }} keeps failing its health check."
          description: "Drain it until it is repaired."

      - alert: ChainringStickyTableFull
        expr: rate(chainring_sticky_full_packets_total[5m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has no room to remember new flows."
          description: "A change to a pool would now break them. Raise `sticky.flows`, or shorten its timeouts."

      - alert: ChainringBfdDown
        expr: chainring_bfd_up == 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "BFD from {{ $labels.instance }} to {{ $labels.name }} is down."
          description: "See `chainring show bfd`."

      - alert: ChainringDtlsFails
        expr: chainring_dtls_up{direction="out"} == 0 or increase(chainring_dtls_failures_total{direction="out"}[5m]) > 3
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot make or renew its DTLS session with {{ $labels.peer }}."
          description: "See `chainring show dtls`."

      - alert: ChainringDropping
        expr: rate(chainring_dropped_packets_total{reason!~"policy|not-for-us|unknown-protocol"}[5m]) > 10
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} drops {{ $value | humanize }} frames a second as {{ $labels.reason }}."
          description: "Look the reason up in docs/counters.md."

      - alert: ChainringPortOverrun
        expr: rate(chainring_port_missed_packets_total[5m]) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Port {{ $labels.port }} on {{ $labels.instance }} gets more than its workers take."
          description: "Add `runtime.cores`."

      - alert: ChainringWorkerBusy
        expr: rate(chainring_worker_busy_cycles_total[5m]) / rate(chainring_worker_cycles_total[5m]) > 0.9
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Worker {{ $labels.worker }} on {{ $labels.instance }} is over 90% busy."
          description: "Add `runtime.cores` before frames are missed."

      - alert: ChainringPoolNearlyEmpty
        expr: chainring_pool_used_buffers / chainring_pool_buffers > 0.95
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is running out of packet buffers."
          description: "Raise `runtime.buffers`."
