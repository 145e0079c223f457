- set: {nodes.in.ports.core.interface: eth0, nodes.in.ports.core.vlan: 7}
- set: {nodes.in.ports.access: {device: net_null0, role: edge}, nodes.in.ports.more: {device: net_null0, role: edge, vlan: 7}}
- set: {nodes.in.ports.core.interface: eth0, nodes.in.ports.core.vlan: 7, nodes.in.ports.access.vlan: 7}
  error: "nodes.in.ports.core.interface: port `access` already uses `eth0` with VLAN 7"
- set: {nodes.in.ports.a: {device: net_null0, role: edge}, nodes.in.ports.b: {device: "net_null0,size=99", role: edge, vlan: 7}}
  error: "nodes.in.ports.b.device: port `a` gives `net_null0` other arguments"
- set: {nodes.left.ports.more: {interface: eth2, vlan: 7, role: edge}, functions.fw.vlan: 7}
  warning: "functions.fw.vlan: on this device the VLAN belongs to port `more`"
- set: {nodes.left.ports.more: {interface: eth2, vlan: 7, role: core, vrf: blue}, functions.fw.vlan: 7}
  error: "functions.fw.vlan: on this device the VLAN belongs to port `more`"

- set: {nodes.in.routes: {prefix: "::/0", via: "fe80::1", port: core, vrf: blue}}
  error: "nodes.in.routes[0].port: the port is in the unnamed table, and the route in table `blue`"
- set: {nodes.in.routes: {prefix: 10.0.0.0/8, via: 192.0.2.1, vrf: blue}}
  warning: "nodes.in.routes[0].vrf: no port of the node is in table `blue`"
- set: {nodes.in.ports.access.vrf: blue, nodes.in.routes: {prefix: 10.0.0.0/8, via: 192.0.2.1, vrf: blue}}
  warning: "nodes.in.routes[0].via[0]: 192.0.2.1 lies in no port's prefix of table `blue`"
- {set: {paths.web.vrf: blue}, warning: "paths.web.vrf: no port is in table `blue`"}

- set: &blue {nodes.right.ports.out.vrf: blue, paths.web.vrf: blue}
- set: {<<: *blue, nodes.in.ports.more: {interface: eth9, role: edge, vrf: blue}}
  warning: "classifiers[0]: the rule puts packets of the unnamed table and of table `blue` into one chain"
- set: {<<: *blue, nodes.right.sr.index: 1, classifiers: {node: right, segments: right}}
  warning: "classifiers[0]: segments end in the unnamed table"
- set: {<<: *blue, functions.fw.speaks: ip, paths.mail.hops: {use: fw}}
  warning: "paths.mail.hops[0]: `fw` gets bare packets, and also serves path `web` of another table"
- set: &stacked {nodes.right.ports.out.vrf: blue, paths.web.vrf: blue, paths.web.hops: {use: fw, stack: true}, paths.mail.hops: {use: fw, stack: true}, functions.fw.labels: 3001}
- set: {<<: *stacked, functions.fw.labels: [500, 600]}
  error: "paths.mail.hops[0].stack: the unit of `fw` does not name its path"
