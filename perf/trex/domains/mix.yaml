# Written by perf/trex/domain. Cable TRex's port 0 to core, 1 to out, 2 to service, 3 to edge.
version: 1
nodes:
  a:
    endpoint: [192.0.2.1, "2001:db8::1"]
    accept-from: [198.51.100.0/24, "2001:db8:a::/64"]
    neighbors: {192.0.2.2: "02:00:00:00:02:01", 192.0.2.3: "02:00:00:00:02:01", 192.0.2.4: "02:00:00:00:02:01", 192.0.2.5: "02:00:00:00:02:01", 192.0.2.6: "02:00:00:00:02:01", 192.0.2.7: "02:00:00:00:02:01", 192.0.2.8: "02:00:00:00:02:01", "2001:db8::9": "02:00:00:00:02:01", 192.0.2.200: "02:00:00:00:02:01"}
    sff-label: 901
    sr: {index: 1, srgb: [20000, 20999]}
    udp-zero-checksum: true
    runtime: {cores: [2]}
    ports:
      core: {device: "0000:3b:00.0", role: core, mac: "02:70:63:61:70:00", addresses: [198.51.100.1/24, "2001:db8:a::1/64"], mtu: 9000}
      service: {device: "0000:5e:00.0", role: service, mac: "02:70:63:61:70:01", mtu: 9000}
      edge: {device: "0000:5e:00.1", role: edge, mac: "02:70:63:61:70:02", mtu: 9000}
      out: {device: "0000:3b:00.1", role: core, addresses: [192.0.2.1/24, "2001:db8::1/64"], mtu: 9100}
  b2: {endpoint: 192.0.2.2, tunnel: mpls, transport-labels: [16002]}
  b3: {endpoint: 192.0.2.3, tunnel: mpls-udp}
  b4: {endpoint: 192.0.2.4, tunnel: mpls-udp}
  b5: {endpoint: 192.0.2.5, tunnel: mpls, transport-labels: [16003]}
  b6: {endpoint: 192.0.2.6}
  b7: {endpoint: 192.0.2.7, tunnel: mpls-udp, header: nsh, sff-label: 902}
  b8: {endpoint: 192.0.2.8, sr: {index: 2, srgb: [30000, 30999]}}
  b9: {endpoint: "2001:db8::9", tunnel: mpls-udp}
functions:
  near: {node: a, port: service, mac: "02:00:00:00:0f:01"}
  far: {node: b2}
  far2: {node: b3}
  far3: {node: b4}
  near2: {node: a, port: service, mac: "02:00:00:00:0f:02", labels: [1001, 2001]}
  far4: {node: b5, labels: [1002, 2002]}
  near3: {node: a, port: service, mac: "02:00:00:00:0f:03", speaks: ip}
  far5: {node: b6}
  far6: {node: b7}
  far7: {node: b9}
paths:
  p239: {spi: 239, hops: [{si: 255, use: near}, {si: 254, use: far}]}
  p240: {spi: 240, hops: [{si: 254, use: far2}]}
  p241: {spi: 241, hops: [{si: 255, use: far3}]}
  p242: {spi: 242, hops: [{si: 255, use: near3}, {si: 254, use: far5}]}
  p243: {spi: 243, hops: [{si: 255, use: near3}, {si: 254, use: far5}]}
  p244: {spi: 244, hops: [{si: 254, use: far6}]}
  p245: {spi: 245, hops: [{si: 254, use: far7}]}
classifiers:
  - {node: a, match: {dst: 203.0.113.0/24}, steer: p241}
