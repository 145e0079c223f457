#   client -- access [a] core -- linux, the kernel's MPLS, with the server on it
#                     | sf
#                  router, an SFC-unaware function
#
# Linux is an SR node for the client's packets, and the classifier for the server's. It cannot be a forwarder:
# it drops the SPI label for its TTL of 1.
version: 1

nodes:
  a:
    endpoint: 192.0.2.1
    sr: {index: 1}
    ports:
      access: {device: "0000:00:10.0", role: edge, addresses: 198.51.100.1/24}
      core: {device: "0000:00:11.0", role: core, addresses: 192.0.2.1/24, mtu: 1600}
      sf: {device: "0000:00:12.0", role: service, addresses: 10.0.0.1/30, mac: "02:00:00:00:0a:01"}
    runtime: {cores: [1], idle: sleep}
  linux: {endpoint: 192.0.2.2, tunnel: mpls-udp, sr: {index: 2, php: false}}

functions:
  router: {node: a, port: sf, address: 10.0.0.2, speaks: ip}

paths:
  back: {spi: 200, hops: [{use: router}]}

classifiers:
  - {node: a, match: {dst: 203.0.113.0/24}, segments: [linux]}
