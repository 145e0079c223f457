# yaml-language-server: $schema=domain.schema.json
# A transparent IPS that is skipped while it is down, and an IDS that gets copies.
#
#   servers -- [gateway] -- upstream router
#               |  |  |
#               ips   ids
version: 1

nodes:
  gateway:
    endpoint: 192.0.2.1
    ports:
      servers: {interface: eth1, role: edge, addresses: 203.0.113.1/24}
      upstream: {interface: eth2, role: edge, addresses: 192.0.2.1/24}
      # The IPS needs no addresses. These two are the source and the destination of its probe.
      ips-left: {interface: eth3, role: service, addresses: 10.0.0.1/32}
      ips-right: {interface: eth4, role: service, addresses: 10.0.0.2/32}
      span: {interface: eth5, role: service}
    routes: {prefix: 0.0.0.0/0, via: 192.0.2.254}

functions:
  # Sides without `mac` and `address`: it is a bridge or a wire.
  ips:
    node: gateway
    speaks: ip
    inside: {port: ips-left}
    outside: {port: ips-right}
    health: {check: probe, interval: 100ms}
  # It only listens, so any MAC will do, and only its link can be checked.
  ids: {node: gateway, speaks: ip, passive: true, port: span, mac: "02:00:00:00:0f:03", health: {check: link}}

# Without `bypass`, packets are dropped while the IPS is down. The IDS never holds them up.
paths:
  outbound: {spi: 100, reverse: inbound, hops: [{use: ids}, {use: ips, bypass: true}]}
  inbound: {spi: 101, reverse: outbound, enter: outside, hops: [{use: ips, bypass: true}, {use: ids}]}

classifiers:
  - {name: from-servers, port: servers, match: {src: 203.0.113.0/24}, steer: outbound}
  - {name: to-servers, port: upstream, match: {dst: 203.0.113.0/24}, steer: inbound}
