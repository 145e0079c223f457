# yaml-language-server: $schema=domain.schema.json
# Every key of the file, at least once: a place to copy from. docs/domain-file.md explains each.
version: 1

nodes:
  edge:
    endpoint: [192.0.2.10, "2001:db8::10"] # a sender takes the first whose IP version it has too
    ports:
      access: {device: "0000:3b:00.0", role: edge, addresses: [198.51.100.1/24, "2001:db8:a::1/64"]}
      wire: {interface: eth7, role: edge}
      wan: {interface: eth9, role: core, addresses: 198.19.0.2/30}
      core:
        device: "0000:3b:00.1"
        role: core
        mac: "02:00:00:00:0a:01"
        addresses: [192.0.2.10/24, "2001:db8::10/64"]
        mtu: 9000
        vlan: 30
        tap: core-twin # FRR or BIRD runs on it
        tap-accepts: [ospf, bgp, bfd, icmp]
        vrrp: {id: 7, addresses: [192.0.2.200, "2001:db8::200"], priority: 200, interval: 100ms, pseudo-header: false}
    sr: {index: 10, srgb: [20000, 20999], php: false, propagate-ttl: false}
    routes-from: kernel
    sids-from: {frr: /run/frr, tunnel: mpls-gre, tunnel-mtu: 1500}
    segments-to: {b: [a]} # chain traffic for b goes by way of a
    tunnel-to: {a: mpls-gre} # in place of the tunnel that a asks for
    dtls:
      psk-file: /etc/chainring/dtls.psk
      peer-psk-files: {198.19.0.1: /etc/chainring/remote.psk}
      certificate-file: /etc/chainring/edge.pem
      key-file: /etc/chainring/edge.key
      ca-file: /etc/chainring/ca.pem
      cipher: aes-256-gcm
      renew: 10m
      refuse-clear: wan
    marking: {dscp: payload, tc: 5, flow-label: incoming, source-port: incoming}
    overlays:
      tenant: {sff-label: 5110, route-target: "64512:2"}
    runtime: {cores: [2, 3], idle: sleep, eal: [--log-level=notice], distribute: true, buffers: 65536}
    metrics: {listen: "127.0.0.1:9595"}
    bfd:
      interval: 100ms
      misses: 5
      authentication: &bfd-key {type: keyed-sha1, key-id: 2, secret-file: /etc/chainring/bfd.key}
    bgp:
      asn: 64512
      router-id: 10.255.0.10
      route-target: "64512:1"
      listen: "10.255.0.10:179"
      controller: true
      hold-time: 30s
      stale-time: 5m
      spi-reuse-time: 1m
      all-paths: true
      change-sequences:
        - {spi: 23, si: 245, when: {dscp: cs1}}
        - {overlay: tenant, to-spi: 40-42, to-si: 255, share: 10}
      peers:
        - address: 10.255.0.1
          asn: 64512
          port: 1179
          local-address: 10.255.0.10
          password: change-me
          controller: true
          max-routes: 200000
        - address: 10.255.0.2
          asn: 64512
          tcp-ao: # the peer is asked to use the first key
            - {id: 2, receive-id: 12, algorithm: aes-128-cmac-96, key-file: /etc/chainring/new.key}
            - {id: 1, key-file: /etc/chainring/old.key}

  a:
    endpoint: 192.0.2.1
    udp-port: 16635
    entropy-label: true
    tunnel-mtu: 4000
    tunnel-dscp: 26
    udp-zero-checksum: true
    accept-from: 198.18.0.0/15
    forward-oam: true
    missing-metadata: drop
    proxy: {flows: 65536, timeout: 5m}
    sticky: {flows: 65536, tcp-timeout: 2h, udp-timeout: 30s}
    bfd: {authentication: *bfd-key}
    sr: {index: 1}
    overlays:
      tenant: {sff-label: 5101, header: mpls}
    ports:
      core: {interface: eth1, role: core, addresses: 192.0.2.1/24, mtu: 9000, vlan: 30}
      sf: {device: "net_memif0,role=server,socket=/run/sf.sock", role: service, addresses: 10.1.0.1/24, mtu: 9000}
      sf-back: {interface: eth3, role: service, mtu: 9000}
      exit: &exit {interface: eth4, role: edge, addresses: [203.0.113.1/24, "2001:db8:b::1/64"]}
      wire: {interface: eth7, role: edge}
      blue: {interface: eth4, vlan: 100, role: edge, vrf: blue, addresses: 203.0.113.1/24} # on a trunk with exit
      spare: {interface: eth9, role: edge, shutdown: true}
      carrier: {interface: eth8, role: core, addresses: 10.9.0.1/30, mtu: 9000}
    routes:
      - &default4 {prefix: 0.0.0.0/0, via: [203.0.113.253, 203.0.113.254]}
      - &default6 {prefix: "::/0", via: "fe80::1", port: exit, metric: 20}
      - {prefix: 0.0.0.0/0, via: 203.0.113.254, vrf: blue}
    prefer: nearest
    neighbors: {203.0.113.254: "02:00:00:00:dd:01"}
    labels:
      - {label: 100, swap: [200, 201], via: 10.9.0.2}
      - {label: 101, to: b} # an adjacency SID
      - {label: 102, to: b, via: 192.0.2.2, port: core} # the same, pinned to one link
      - {label: 501, swap: 601, via: 203.0.113.253, exit: true} # labels from outside leave here

  b:
    endpoint: 192.0.2.2
    tunnel: vxlan
    vni: 100
    tunnel-mac: "02:00:00:00:0b:ff"
    sr: {index: 2}
    ports:
      core: {interface: eth1, role: core, addresses: 192.0.2.2/24, mtu: 9000, vlan: 30}
      sf: {interface: eth2, role: service, mtu: 9000}
      exit: {<<: *exit, addresses: [203.0.113.2/24, "2001:db8:b::2/64"]}
    routes: [*default4, *default6]

  # No ports: another vendor's forwarder.
  vendor: {endpoint: 192.0.2.3, tunnel: mpls, transport-labels: [30003], header: nsh, sff-label: 5003, flow-label: true}
  remote: {endpoint: 198.19.0.1, dtls: {fixed-port: true}}

functions:
  firewall:
    node: a
    type: firewall
    speaks: ip
    port: sf
    return-port: sf-back
    address: 10.1.0.2
    opaque-context: true
    health: {check: ping, interval: 200ms, misses: 2, hold: 10s}
    rd: "192.0.2.1:1"
  ids1: {node: a, type: dpi, pools: [gold], weight: 3, port: sf, vlan: 20, mac: "02:00:00:00:0f:01", reclassify: true}
  ids2: {node: b, type: dpi, pools: [gold], port: sf, mac: "02:00:00:00:0f:02", return-mac: "02:00:00:00:1f:02"}
  cache: {node: b, port: sf, mac: "02:00:00:00:0f:03", labels: [1002, 2001], strip-unit: true}
  meter: {node: b, port: sf, mac: "02:00:00:00:0f:04", labels: 3001} # a global SF label
  logger: {node: a, port: sf, mac: "02:00:00:00:0f:05", labels: [sid, 2002]}
  tenant-nat: {node: a, port: sf, mac: "02:00:00:00:0f:06", speaks: nsh, overlay: tenant}
  nat:
    node: a
    speaks: ip
    inside: {port: sf, vlan: 40, address: 10.1.0.3}
    outside: {port: sf, vlan: 41, mac: "02:00:00:00:0f:07", return-mac: "02:00:00:00:1f:07"}
    owns: 100.64.0.0/28
    health: {check: http, port: 8080, path: /healthz}
  recorder: {node: b, speaks: ip, port: sf, vlan: 50, mac: "02:00:00:00:0f:08", passive: true}
  appliance: {node: a, speaks: geneve, port: sf, address: 10.1.0.4, health: {check: tcp, port: 443}}
  router: {node: a, speaks: ip, port: sf, address: 10.1.0.5, health: {check: bfd, authentication: *bfd-key}}
  optimizer: {node: vendor, speaks: nsh}

paths:
  blue: {spi: 900, vrf: blue, hops: {use: ids1}} # leaves by that table's routes
  web:
    spi: 239
    rd: "192.0.2.10:239"
    ttl: 16
    hash: addresses
    reverse: web-back
    hops:
      - {si: 255, use: firewall}
      - {si: 250, pool: gold, prefer: any, goto: [{path: wan, si: 255, when: {dscp: af11}}, {path: wan, share: 5}]}
  web-back: {spi: 240, hash: addresses, hops: [{type: dpi}, {use: firewall}]}
  wan: {spi: 241, nsh-over-mpls: true, hops: {use: optimizer}}
  outbound: {spi: 245, reverse: inbound, sticky: true, hops: [{use: recorder}, {use: appliance, bypass: true}, {use: nat, enter: inside}]}
  inbound: {spi: 246, reverse: outbound, sticky: true, enter: outside, hops: [{use: nat}, {use: appliance, bypass: true}, {use: recorder}]}
  metered: {spi: 242, hops: [{use: ids1}, {use: meter, stack: true}]}
  tenant-web: {spi: 239, overlay: tenant, hops: {use: tenant-nat}}
  pseudowire: {spi: 243, payload: ethernet, exit: {port: wire}, hops: {use: ids1}}
  carried: {spi: 244, payload: mpls, exit: {via: 10.9.0.2}, hops: {use: ids1}}

metadata:
  customer: {label: 1000, type: 1, class: 0xfff7, value: "00112233", in-band: 10s}

classifiers:
  - name: frames
    node: edge
    port: wire
    match: {src-mac: "02:00:00:00:cc:01", dst-mac: "02:00:00:00:cc:02", vlan: 100-199, ethertype: ipv4}
    steer: pseudowire
  - {node: edge, port: access, match: {label: 500}, steer: carried}
  - {node: edge, port: access, match: {label: 501}, segments: [a]}
  - {node: edge, match: {protocol: icmp, icmp-type: 8, icmp-code: 0, length: 1000-65535}, action: drop}
  - {node: edge, match: {ip-version: 6, flow-label: 1-255}, segments: [a, b]}
  - {node: edge, match: {dscp: cs1}, segments: [a, 102]}
  - {node: edge, match: {src: 198.51.100.128/25}, steer: tenant-web, context: {class: 1, type: 2, value: "ca:fe"}}
  - {node: edge, match: {protocol: udp, port: 53}, steer: [logger, cache, metered]}
  - {node: edge, match: {dscp: af21}, spread: [web, wan]}
  - {node: edge, match: {dscp: ef}, steer: web, si: 250, type: dpi}
  - node: edge
    match: {dst: 203.0.113.0/24, protocol: tcp, src-port: 1024-65535, dst-port: [80, 443]}
    steer: web
    metadata: customer
