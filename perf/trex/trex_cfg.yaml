# A sample /etc/trex_cfg.yaml. Put in your own PCI addresses and CPUs.
# Ports 2 and 3 serve only `proxy` and `mix`; without them, set port_limit to 2 and drop their entries.
- version: 2
  port_limit: 4
  interfaces: ["0000:3b:00.0", "0000:3b:00.1", "0000:5e:00.0", "0000:5e:00.1"]
  c: 4  # sending threads for each pair of ports
  # With MACs in place of IP addresses TRex sends no ARP, which would be counted as traffic.
  port_info:
    - {src_mac: "02:00:00:00:0f:01", dest_mac: "02:70:63:61:70:00"}
    - {src_mac: "02:00:00:00:02:01", dest_mac: "02:00:00:00:01:01"}
    - {src_mac: "02:00:00:00:0f:02", dest_mac: "02:70:63:61:70:01"}
    - {src_mac: "02:00:00:00:0f:03", dest_mac: "02:70:63:61:70:02"}
  platform:
    master_thread_id: 0
    latency_thread_id: 1
    dual_if:
      - {socket: 0, threads: [2, 3, 4, 5]}
      - {socket: 0, threads: [6, 7, 8, 9]}
