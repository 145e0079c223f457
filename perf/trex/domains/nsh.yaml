# Written by perf/trex/domain. Cable TRex's port 0 to in, 1 to out.
version: 1
nodes:
  a:
    endpoint: [192.0.2.1, "2001:db8::1"]
    accept-from: [198.51.100.0/24, "2001:db8:a::/64"]
    neighbors: {192.0.2.2: "02:00:00:00:02:01", 192.0.2.200: "02:00:00:00:02:01"}
    sff-label: 901
    runtime: {cores: [2]}
    ports:
      in: {device: "0000:3b:00.0", role: core, mac: "02:70:63:61:70:00", addresses: [198.51.100.1/24, "2001:db8:a::1/64"], mtu: 9000}
      out: {device: "0000:3b:00.1", role: core, addresses: [192.0.2.1/24, "2001:db8::1/64"], mtu: 9100}
  b2: {endpoint: 192.0.2.2, tunnel: mpls-udp, header: nsh, sff-label: 902}
functions:
  far: {node: b2}
paths:
  p239: {spi: 239, hops: [{si: 254, use: far}]}
