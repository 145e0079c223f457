- set: {}
- {set: {version: 2}, error: "version: `2` is not 1"}
- {set: {nodes.far.endpoint: ~, nodes.far.vni: 1}, error: "nodes.far: `endpoint` is missing"}
- {set: {nodes.far.endpoint: 192.0.2.1}, error: "nodes.far.endpoint[0]: 192.0.2.1 is also the endpoint of `left`"}
- set: {nodes.twin: {endpoint: 192.0.2.3, tunnel: mpls}}
- {set: {nodes.far.endpoint: [192.0.2.3, 192.0.2.4]}, error: "nodes.far.endpoint[1]: 192.0.2.3 is already"}
- {set: {nodes.far.endpoint: 224.0.0.1}, error: "nodes.far.endpoint[0]: 224.0.0.1 is not the address of one host"}
# Reaching a node is for `verify`.
- set: {nodes.right.endpoint: "2001:db8::2"}
- {set: {nodes.far.tunnel: vxlan}, error: "nodes.far.vni: `tunnel: vxlan` needs a `vni`"}
- {set: {nodes.far.tunnel: ethernet}, error: "nodes.far.tunnel: `tunnel: ethernet` carries NSH only"}
- {set: {nodes.far.header: nsh}, error: "nodes.far.sff-label: NSH over `mpls-udp` travels under an SFF label"}
- set: {nodes.far.header: nsh, nodes.far.tunnel: ethernet}
- {set: {nodes.far.flow-label: true}, warning: "nodes.far.flow-label: a flow label lies beneath an SFF label"}
- set: {nodes.in.tunnel-to.far: mpls}
- {set: {nodes.in.tunnel-to.fra: mpls}, error: "nodes.in.tunnel-to.fra: there is no node `fra`"}
- {set: {nodes.in.tunnel-to.in: mpls}, error: "nodes.in.tunnel-to.in: a node has no tunnel to itself"}
- {set: {nodes.in.tunnel-to.far: vxlan}, error: "nodes.in.tunnel-to.far: node `far` cannot be reached so: `tunnel: vxlan` needs"}
- {set: {nodes.in.tunnel-to.far: ethernet}, error: "nodes.in.tunnel-to.far: node `far` cannot be reached so: `tunnel: ethernet`"}
- set: {nodes.in.tunnel-to.far: mpls, nodes.far.header: nsh, nodes.far.tunnel: ethernet}
  error: "nodes.in.tunnel-to.far: node `far` cannot be reached so: NSH over `mpls`"
- set: {nodes.in.tunnel-to.far: vxlan, nodes.far.vni: 1, nodes.far.udp-port: 4789}
  error: "nodes.in.tunnel-to.far: node `far` takes UDP port 4789 for `mpls-udp`"
- {set: {nodes.in.ports.core.interface: eth0}, error: "nodes.in.ports.core.interface: port `access` already uses"}
- {set: {nodes.in.ports.core.interface: "eth1,qpairs=9"}, error: "nodes.in.ports.core.interface: `eth1,qpairs=9` is not"}
- {set: {nodes.in.ports.core.interface: ~}, error: "nodes.in.ports.core: `device` or `interface` is missing"}
- {set: {nodes.in.ports.core.device: net_null0}, error: "nodes.in.ports.core.interface: `device` and `interface` exclude"}
- {set: {nodes.in.ports.core.mac: "01:00:5e:00:00:01"}, error: "nodes.in.ports.core.mac: 01:00:5e:00:00:01 is not"}
- {set: {nodes.in.ports.core.vlan: 4095}, error: "nodes.in.ports.core.vlan: `4095` is not a number from 1 to 4094"}
- {set: {nodes.in.routes: {prefix: 10.0.0.0/8, via: 10.0.0.1}}, warning: "nodes.in.routes[0].via[0]: 10.0.0.1 lies in no"}
- set: {nodes.in.routes: {prefix: "::/0", via: "fe80::1", port: core}}
- {set: {nodes.in.routes: {prefix: "::/0", via: "fe80::1", port: cor}}, error: "nodes.in.routes[0].port: there is no port"}
- {set: {nodes.in.runtime.cores: [1, 1]}, error: "nodes.in.runtime.cores[1]: CPU 1 is listed twice"}
- {set: {nodes.in.segments-to.right: left, nodes.right.sr.index: 2}, error: "nodes.in.segments-to.right[0]: node `left` has no SID"}

- set: {nodes.far.bgp: &bgp {asn: 64512, route-target: "64512:1", controller: true}}
- {set: {nodes.far: {endpoint: "2001:db8::3", bgp: *bgp}}, error: "nodes.far.bgp.router-id: there is no IPv4 endpoint"}
- {set: {nodes.far.bgp: {<<: *bgp, hold-time: 2s}}, error: "nodes.far.bgp.hold-time: a hold time is 0 or at least 3s"}
- set: {nodes.far.bgp: {<<: *bgp, peers: [{address: 10.0.0.1, asn: 1}, {address: 10.0.0.1, asn: 2}]}}
  error: "nodes.far.bgp.peers[1].address: peer 10.0.0.1 is listed twice"
- set: {nodes.far.bgp: {<<: *bgp, peers: &signed {address: 10.0.0.1, asn: 1, tcp-ao: [&key {id: 1, key-file: /a}, {id: 2, key-file: /b}]}}}
- set: {nodes.far.bgp: {<<: *bgp, peers: {<<: *signed, password: x}}}
  error: "nodes.far.bgp.peers[0].tcp-ao: `password` and `tcp-ao` exclude each other"
- set: {nodes.far.bgp: {<<: *bgp, peers: {<<: *signed, tcp-ao: [*key, *key]}}}
  error: "nodes.far.bgp.peers[0].tcp-ao[1].id: an earlier key has the ID 1"
- set: {nodes.far.bgp: {<<: *bgp, peers: {<<: *signed, tcp-ao: [*key, {id: 2, receive-id: 1, key-file: /b}]}}}
  error: "nodes.far.bgp.peers[0].tcp-ao[1].receive-id: an earlier key receives with the ID 1"
- set: {nodes.far.bgp: {<<: *bgp, peers: {<<: *signed, tcp-ao: {id: 1, key-file: secret}}}}
  error: "nodes.far.bgp.peers[0].tcp-ao[0].key-file: this is not an absolute path"
- set: {nodes.far.bgp: {<<: *bgp, peers: [*signed, {address: 10.0.0.1, asn: 1, port: 1179}]}}
  error: "nodes.far.bgp.peers[1].tcp-ao: an earlier peer at 10.0.0.1 has other keys"
- set: {nodes.far.bgp: {<<: *bgp, change-sequences: [{overlay: red, share: 5}]}}
  error: "nodes.far.bgp.change-sequences[0].overlay: there is no overlay `red`"
- set: {nodes.far.bgp: {<<: *bgp, change-sequences: [{share: 5, when: {dscp: 1}}]}}
  error: "nodes.far.bgp.change-sequences[0].share: `when` already says which packets go"
- set: {nodes.far.bgp: {<<: *bgp, change-sequences: [{when: {vlan: 7}}]}}
  error: "nodes.far.bgp.change-sequences[0].when.vlan: `vlan` is a term for Ethernet payloads"
- set: {nodes.far.bgp: *bgp, nodes.far.overlays.red: {sff-label: 500, route-target: "64512:1"}}
  error: "nodes.far.overlays.red.route-target: another overlay has"
- {set: {"functions.bgp:1": {node: far}}, error: "functions.bgp:1: names that start with `bgp:`"}
- set: {functions.fw.rd: "1:1", functions.nat.rd: "1:1", functions.nat.type: 33}
  error: "functions.nat.rd: `fw` has the same type and the same RD"

- set: {functions.theirs: {node: far}}
- {set: {functions.fw.node: lft}, error: "functions.fw.node: there is no node `lft` (did you mean `left`?)"}
- {set: {functions.fw.port: ~}, error: "functions.fw.port: `port` is missing"}
- {set: {functions.fw.return-port: core}, error: "functions.fw.return-port: port `core` has the role `core`"}
- {set: {functions.fw.mac: ~}, error: "functions.fw.mac: the function has no `mac` or `address`"}
- set: {functions.fw.mac: ~, functions.fw.address: 10.0.0.2}
- {set: {functions.fw.health.check: ping}, error: "functions.fw.health.check: a `ping` check needs"}
- {set: {functions.nat.mac: &same "02:00:00:00:0f:01"}, error: "functions.nat.mac: frames from `nat` and `fw` cannot"}
- set: {functions.nat.mac: *same, functions.nat.vlan: 20}
- set: {functions.nat.mac: *same, functions.nat.vlan: 20, nodes.left.ports.sf.vlan: 20}
  error: "functions.nat.mac: frames from `nat` and `fw` cannot"
- set: {functions.nat.mac: ~, functions.nat.address: 10.0.0.2, nodes.left.neighbors: {10.0.0.2: *same}}
  error: "functions.nat.address: frames from `nat` and `fw` cannot"
- set: {functions.red: {node: far, overlay: red}}
  error: "functions.red.overlay: node `far` has no SFF label for overlay `red`"

# VRRP
- set: {nodes.in.ports.access.vrrp: &router {id: 7, addresses: 198.51.100.254}}
- set: {nodes.in.ports.access.vrrp: [*router, {id: 7, addresses: "fe80::1"}, {id: 8, addresses: 198.51.100.253/24}]}
- {set: {nodes.in.ports.access.vrrp: {id: 7}}, error: "nodes.in.ports.access.vrrp: `addresses` is missing"}
- {set: {nodes.in.ports.access.vrrp: {<<: *router, priority: 255}}, error: "nodes.in.ports.access.vrrp.priority: `255` is not a number from 1 to 254"}
- {set: {nodes.in.ports.access.vrrp: {<<: *router, interval: 25ms}}, error: "nodes.in.ports.access.vrrp.interval: VRRP counts in hundredths"}
- {set: {nodes.in.ports.access.vrrp: {id: 7, addresses: 198.51.100.1}}, error: "nodes.in.ports.access.vrrp[0].addresses[0]: 198.51.100.1 is the node's own"}
- {set: {nodes.in.ports.access.vrrp: {id: 7, addresses: 10.0.0.1}}, error: "nodes.in.ports.access.vrrp[0].addresses[0]: 10.0.0.1 lies in none"}
- set: {nodes.in.ports.access.vrrp: [*router, {id: 7, addresses: 198.51.100.253}]}
  error: "nodes.in.ports.access.vrrp[1].id: the port has virtual router 7 twice"
- set: {nodes.in.ports.access.vrrp: [*router, {<<: *router, id: 8}]}
  error: "nodes.in.ports.access.vrrp[1].addresses[0]: 198.51.100.254 is listed twice"
- {set: {nodes.left.ports.sf.vrrp: *router}, error: "nodes.left.ports.sf.vrrp: a service port cannot"}
- set: {nodes.in.ports.core.vrrp: &core {id: 7, addresses: 192.0.2.254}, nodes.left.ports.core.vrrp: {<<: *core, id: 8}}
  warning: "nodes.left.ports.core.vrrp[0].id: `in` has 192.0.2.254 too, but differs in `id`"

# BFD's keys
- set: {nodes.in.bfd: &keyed {authentication: &bfd-key {secret-file: /etc/bfd.key}}, nodes.left.bfd: *keyed, nodes.far.bfd: {}}
- {set: {nodes.in.bfd: *keyed, nodes.left.bfd: {}}, warning: "nodes.left.bfd: `left` and `in` lack each other's key"}
- {set: {nodes.in.bfd: {authentication: [*bfd-key, *bfd-key]}}, error: "nodes.in.bfd.authentication: two keys have the same `key-id`"}
- {set: {nodes.in.bfd: {authentication: {secret-file: bfd.key}}}, error: "nodes.in.bfd.authentication.secret-file: the path is not absolute"}
- {set: {functions.fw.health: {check: link, authentication: *bfd-key}}, error: "functions.fw.health.authentication: a `link` check has no"}
# Twins, and what is learned through them.
- set: &twin {nodes.in.ports.core.tap: twin}
- {set: {nodes.in.ports.core.tap: a-name-of-16-bytes}, error: "nodes.in.ports.core.tap: `a-name-of-16-bytes` cannot be"}
- {set: {nodes.in.ports.core.tap: "twin%d"}, error: "nodes.in.ports.core.tap: `twin%d` cannot be"}
- {set: {nodes.in.ports.core.tap: eth0}, error: "nodes.in.ports.core.tap: port `access` already uses `eth0`"}
- {set: {nodes.in.ports.access.tap: twin}, warning: "nodes.in.ports.access.tap: the tap of this edge port gets nothing"}
- set: {nodes.in.ports.access.tap: twin, nodes.in.ports.access.tap-accepts: []}
- {set: {nodes.in.ports.access.tap-accepts: bgp}, error: "nodes.in.ports.access.tap-accepts: the port has no tap"}
- set: {nodes.in.ports.blue: {interface: eth5, role: core, vrf: blue, tap: twin}}
  error: "nodes.in.ports.blue.tap: a port with `vrf` cannot have a tap"
- {set: {nodes.in.routes-from: kernel}, error: "nodes.in.routes-from: the node takes only routes through its taps"}
- set: {<<: *twin, nodes.in.routes-from: kernel}
- {set: {nodes.in.sids-from: {frr: /run/frr}}, error: "nodes.in.sids-from: the node has no SRGB"}
- set: &sids {nodes.in.sids-from: {frr: /run/frr}, nodes.in.sr: {index: 1}}
- {set: {<<: *sids, nodes.in.sids-from: {frr: x, tunnel: vxlan}}, error: "nodes.in.sids-from.tunnel: `vxlan` needs more"}
- set: {<<: *sids, classifiers: {node: in, segments: [198.18.0.7, far]}}
- {set: {classifiers: {node: in, segments: 198.18.0.7}}, error: "classifiers[0].segments[0]: there is no node `198.18.0.7`"}
- {set: {<<: *sids, classifiers: {node: in, segments: 192.0.2.3}}, error: "classifiers[0].segments[0]: 192.0.2.3 is the endpoint of `far`"}
- {set: {<<: *sids, classifiers: {node: in, segments: "2001:DB8::7"}}, error: "classifiers[0].segments[0]: a learned node's name"}
