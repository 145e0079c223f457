# The domain of scripts/demo. Every node reads this same file and takes its own part.
#
#   client ── edge ════ a ═══════ b ── server       ══ MPLS in UDP
#                       │         │                 ── a plain link
#                   firewall   counter
version: 1

nodes:
  edge:
    endpoint: 192.0.2.10        # where other nodes' tunnels to this one end
    ports:
      # `interface` takes a kernel interface. For a NIC, write its PCI address: device: "0000:3b:00.0"
      access: {interface: access, role: edge, addresses: 198.51.100.1/24}
      core: {interface: core, role: core, addresses: 192.0.2.10/24, mtu: 9000}

  a:
    endpoint: 192.0.2.1
    ports:
      core: {interface: core, role: core, addresses: 192.0.2.1/24, mtu: 9000}
      sf: {interface: sf, role: service, addresses: 198.18.0.1/30}   # the firewall's default gateway
    routes:
      # A packet is routed from the node of its last function. For replies, that is this one.
      - {prefix: 198.51.100.0/24, via: 192.0.2.10}

  b:
    endpoint: 192.0.2.2
    ports:
      core: {interface: core, role: core, addresses: 192.0.2.2/24, mtu: 9000}
      sf: {interface: sf, role: service, mtu: 1600}                  # room for labels
      exit: {interface: exit, role: edge, addresses: 203.0.113.1/24}

functions:
  # An ordinary Linux router with examples/firewall.nft. It knows nothing of labels,
  # so node a takes them off on the way in and puts them back on the way out.
  firewall: {node: a, port: sf, address: 198.18.0.2, speaks: ip}
  # examples/function.py, which reads the labels and hands them back.
  counter: {node: b, port: sf, mac: "02:00:00:00:0f:02", speaks: mpls}

# On the wire, a path is two labels: its SPI, and the service index (SI), which falls from 255 hop by hop.
paths:
  requests:
    spi: 100
    hops: [{use: firewall}, {use: counter}]
  replies:
    spi: 200
    hops: [{use: counter}, {use: firewall}]
  express:                      # the demo moves the replies here in the middle of a download
    spi: 300
    hops: [{use: firewall}]

# Which packets take which path. The first match wins, and what matches nothing is routed.
classifiers:
  - {node: edge, match: {dst: 203.0.113.0/24}, steer: requests}
  - {node: b, match: {dst: 198.51.100.0/24}, steer: replies}
