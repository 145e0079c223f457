# Two sides
- set:
    functions.box: &routed
      {node: left, speaks: ip, inside: &in {port: sf, vlan: 10, address: 10.0.0.2}, outside: &out {port: sf, vlan: 11, address: 10.0.1.2}}
- set: {functions.box: &bridge {node: left, speaks: ip, inside: {port: sf, vlan: 10}, outside: {port: sf, vlan: 11}}}
- set: {functions.box: {node: left, speaks: ip, inside: *in}}
  error: "functions.box.inside: the function has an `inside`, but no `outside`"
- set: {functions.box: {node: left, speaks: ip, outside: *out}}
  error: "functions.box.outside: the function has an `outside`, but no `inside`"
- {set: {functions.box: {<<: *routed, inside: {vlan: 3}}}, error: "functions.box.inside: `port` is missing"}
- {set: {functions.box: {<<: *routed, port: sf}}, error: "functions.box.port: the function has two sides, so it takes no `port`"}
- {set: {functions.box: {<<: *routed, vlan: 7}}, error: "functions.box.vlan: the function has two sides"}
- {set: {functions.box: {<<: *routed, address: 10.0.0.9}}, error: "functions.box.address: the function has two sides"}
- {set: {functions.box: {<<: *routed, mac: "02:00:00:00:0f:09"}}, error: "functions.box.mac: the function has two sides"}
- {set: {functions.box: {<<: *routed, return-port: sf}}, error: "functions.box.return-port: the function returns a packet on its other side"}
- {set: {functions.box: {<<: *routed, outside: {<<: *out, port: core}}}, error: "functions.box.outside.port: port `core` has the role"}
- {set: {functions.box: {<<: *routed, inside: {<<: *in, port: fs}}}, error: "functions.box.inside.port: there is no port `fs`"}
- {set: {functions.box: {<<: *routed, inside: {<<: *in, address: 224.0.0.1}}}, error: "functions.box.inside.address: 224.0.0.1 is not"}
- set: {functions.box: {<<: *routed, outside: {port: sf, vlan: 11}}}
  error: "functions.box.outside.mac: the outside has no `mac` or `address` to send to, and the inside has"
- set: {functions.box: {<<: *routed, outside: *in}}
  error: "functions.box.outside.address: frames from the outside of `box` and the inside of `box` cannot be told apart"
- set: {functions.box: {<<: *routed, inside: {port: sf, mac: "02:00:00:00:0f:01"}}}
  error: "functions.box.inside.mac: frames from the inside of `box` and `fw` cannot"
- {set: {functions.box: {<<: *bridge, speaks: mpls}}, error: "functions.box.speaks: sides without `mac` and `address` make a bridge"}
- {set: {functions.box: {<<: *bridge, outside: {port: sf, vlan: 10}}}, error: "functions.box.outside.port: frames from the outside of `box` and the inside"}
- set: {functions.box: *bridge, functions.twin: {<<: *bridge, outside: {port: sf, vlan: 12}}}
  error: "functions.twin.inside.port: frames from the inside of `twin` and the inside of `box` cannot be told apart: same port and VLAN"

# return-mac
- set: {functions.nat.mac: "02:00:00:00:0f:01", functions.nat.return-mac: "02:00:00:00:0f:09"}
- {set: {functions.nat.return-mac: "02:00:00:00:0f:01"}, error: "functions.nat.return-mac: frames from `nat` and `fw` cannot"}
- {set: {functions.nat.return-mac: "ff:ff:ff:ff:ff:ff"}, error: "functions.nat.return-mac: ff:ff:ff:ff:ff:ff cannot be the source"}
- set: {functions.box: {<<: *bridge, inside: {port: sf, vlan: 10, return-mac: "02:00:00:00:0f:09"}}}
  error: "functions.box.inside.return-mac: a transparent function returns frames with the MACs that it got"

# Addresses and prefixes
- set: {nodes.left.ports.sf.addresses: [10.0.0.1/24, 10.0.1.1/24], functions.box: *routed}
- set: {nodes.left.ports.sf.addresses: 10.0.0.1/24, functions.box: *routed}
  warning: "functions.box.outside.address: 10.0.1.2 lies in no prefix of port `sf`, which has `10.0.0.1/24`"
- set: {nodes.left.ports.sf.addresses: 10.0.0.1/24, functions.fw.address: "2001:db8::2"}
  warning: "functions.fw.address: 2001:db8::2 lies in no prefix"
- set: {nodes.left.ports.sf.addresses: 10.0.0.1/24, functions.fw.address: "fe80::2"}
- set: {nodes.left.ports.sf.addresses: 10.0.0.1/24, functions.fw.address: 10.0.0.1}
  warning: "functions.fw.address: 10.0.0.1 is the node's own address"

# Geneve
- set: {nodes.left.ports.sf.addresses: 10.0.0.1/24, functions.box: &geneve {node: left, speaks: geneve, port: sf, address: 10.0.0.2}}
- {set: {functions.box: *geneve}, error: "functions.box.address: port `sf` has no IPv4 address for the Geneve tunnel"}
- {set: {functions.fw.speaks: geneve}, error: "functions.fw.address: a Geneve appliance needs an `address`"}
- set: {nodes.left.ports.sf.addresses: 10.0.0.1/24, functions.box: {<<: *geneve, return-port: sf}}
  error: "functions.box.return-port: a Geneve appliance takes and returns both directions in one tunnel"
- set: {nodes.left.ports.sf.addresses: [10.0.0.1/24, 10.0.1.1/24], functions.box: {<<: *routed, speaks: geneve}}
  error: "functions.box.inside: a Geneve appliance takes"
- set: {nodes.left.ports.sf.addresses: 10.0.0.1/24, functions.box: *geneve, functions.twin: {<<: *geneve, mac: "02:00:00:00:0f:09"}}
  error: "functions.twin.address: frames from `twin` and `box` cannot be told apart: same port, VLAN and address"
- set:
    nodes.left.ports.sf.addresses: 10.0.0.1/24
    functions.box: *geneve
    paths.mail: {spi: 240, payload: mpls, exit: {via: 192.0.2.9}, hops: {use: box}}
  error: "paths.mail.hops[0]: function `box` speaks `geneve`, and the path's payload is MPLS"

# Passive
- set: {functions.ids.passive: true, functions.ids.health.check: link}
- {set: {functions.ids.passive: true, functions.ids.return-port: sf}, error: "functions.ids.return-port: a passive function returns nothing"}
- {set: {functions.ids.passive: true, functions.ids.reclassify: true}, error: "functions.ids.reclassify: a passive function returns nothing"}
- {set: {functions.ids.passive: true, functions.ids.owns: 10.0.0.0/8}, error: "functions.ids.owns: a passive function translates no address"}
- {set: {functions.box: {<<: *routed, passive: true}}, error: "functions.box.inside: a passive function returns nothing"}
- {set: {functions.ids.passive: true, functions.ids.health.check: probe}, error: "functions.ids.health.check: a passive function returns no probe"}
- set: {functions.ids.passive: true, functions.fw.pools: gold, paths.mail.hops: {pool: gold}}
  error: "paths.mail.hops[0]: function `ids` is passive and `fw` is not"

# Health
- set: {functions.box: {<<: *routed, health: {check: http}}}
- set: {functions.box: {<<: *bridge, health: {check: probe}}}
- {set: {functions.box: {<<: *bridge, health: {check: ping}}}, error: "functions.box.health.check: a `ping` check needs an address, and a transparent"}
- {set: {functions.fw.health: {check: tcp, port: 22}}, error: "functions.fw.health.check: a `tcp` check needs the function's `address`"}
- {set: {functions.box: {<<: *routed, health: {check: tcp}}}, error: "functions.box.health.port: a `tcp` check needs a `port`"}
- {set: {functions.box: {<<: *routed, health: {check: ping, port: 22}}}, error: "functions.box.health.port: a `ping` check has no port"}
- {set: {functions.box: {<<: *routed, health: {check: tcp, port: 22, path: /}}}, error: "functions.box.health.path: a `tcp` check has no path"}
- {set: {functions.box: {<<: *routed, health: {check: http, path: up}}}, error: "functions.box.health.path: `up` is not the path of a URL (start it with a slash"}
- {set: {functions.box: {<<: *routed, health: {check: http, path: "/ HTTP/1.1\r\nCookie: x"}}}, error: 'functions.box.health.path: `/ HTTP/1.1\r\nCookie: x` is not'}

# owns
- set: {functions.fw.owns: 198.18.0.0/24, functions.nat.owns: 198.18.0.0/24}
- set: {functions.fw.owns: [198.18.0.0/24, 198.18.0.1, "::/0"], functions.nat.owns: 198.18.1.0/24, paths.mail.hops: &both {use: [fw, nat]}}
- set: {functions.fw.owns: [198.18.0.0/16, 198.18.0.0/24], functions.nat.owns: [10.0.0.1, 198.18.7.0/24], paths.mail.hops: *both}
  error: "functions.nat.owns[1]: 198.18.7.0/24 overlaps 198.18.0.0/16, which `fw` owns, and both serve `paths.mail.hops[0]`"
- set: {functions.fw.owns: "2001:db8::/64", functions.nat.owns: "2001:db8::/64", paths.mail.hops: [*both, {use: [fw, nat, ids]}]}
  error: "functions.nat.owns[0]: 2001:db8::/64 overlaps"

# enter
- set: {functions.box: *routed, paths.web: &there {spi: 239, reverse: mail, hops: {use: box}}, paths.mail: &back {spi: 240, reverse: web, hops: {use: box}}}
  error: "paths.web.reverse: `web` and `mail` would both enter `box` by its inside (add `enter: outside`"
- set: {functions.box: *routed, paths.web: {<<: *there, reverse: ~}, paths.mail: *back}
  error: "paths.mail.reverse: `mail` and `web` would both enter"
- set: {functions.box: *routed, paths.web: *there, paths.mail: {<<: *back, enter: outside}}
- set: {functions.box: *routed, paths.web: {<<: *there, enter: inside}, paths.mail: {<<: *back, reverse: ~}}
- set: {functions.box: *routed, paths.web: {<<: *there, enter: inside}, paths.mail: {<<: *back, enter: outside}}
- set: {functions.box: *routed, paths.web: {<<: *there, hops: &turned {use: box, enter: outside}}, paths.mail: *back}
- set: {functions.box: *routed, paths.web: {<<: *there, enter: outside}, paths.mail: {<<: *back, enter: outside}}
  error: "paths.web.enter: `web` and `mail` would both enter `box` by its outside"
- set: {functions.box: *routed, paths.web: {<<: *there, hops: *turned}, paths.mail: {<<: *back, hops: *turned}}
  error: "paths.web.hops[0].enter: `web` and `mail` would both enter"
- {set: {paths.mail.hops: {use: nat, enter: outside}}, warning: "paths.mail.hops[0].enter: no function of this hop has two sides"}
- set: {functions.box: &labelled {<<: *routed, labels: [500, 600]}, classifiers: {node: in, steer: box}}
  error: "classifiers[0].steer[0]: function `box` has two sides, and only a path can say which to enter"
- set: {functions.box: *labelled, paths.web.hops: &stacked {use: box, stack: true}, paths.mail.hops: *stacked}
- set: {functions.box: *labelled, paths.web.hops: *stacked, paths.mail.hops: *stacked, paths.mail.enter: outside}
  error: "paths.mail.hops[0].stack: `web` stacks `box` by its inside, and its unit cannot also mean the outside"
- set: {functions.box: {<<: *routed, labels: 600}, paths.web.hops: *stacked, paths.mail.hops: *stacked, paths.mail.enter: outside}

# bypass and sticky
- set: {paths.mail.hops: {use: nat, bypass: true, goto: {path: web, when: {dscp: ef}}}}
- {set: {paths.mail.hops: {use: nat, bypass: true, goto: {path: web}}}, error: "paths.mail.hops[0].bypass: both `bypass` and the `goto`"}
- {set: {paths.mail.hops: {bypass: true, goto: {path: web}}}, error: "paths.mail.hops[0].bypass: the hop is only a `goto`"}
- set: {paths.web: {<<: *there, hops: {use: fw}}, paths.mail: {<<: *back, hops: {use: fw}, sticky: true}}
  warning: "paths.mail.sticky: `mail` is sticky and its reverse is not"
- set: &skipped {functions.fw.labels: [600, 601], paths.web.hops: &open {use: fw, stack: true, bypass: true}}
- set: {<<: *skipped, paths.mail.hops: *open}
- set: {<<: *skipped, paths.mail.hops: {use: fw}}
- set: {<<: *skipped, paths.mail.hops: {use: fw, stack: true}}
  error: "paths.web.hops[0].bypass: `paths.mail.hops[0]` stacks function `fw` too"
- set: {<<: *skipped, classifiers: [{steer: fw}]}
  error: "paths.web.hops[0].bypass: `classifiers[0]` stacks function `fw` too"
- set: {paths.web.sticky: true, paths.web.hops: [{use: [fw, nat]}, {use: ids}, {use: [nat, fw]}]}
- set: {paths.web.sticky: true, paths.web.hops: [{use: [fw, nat]}, {use: [nat, ids]}]}
  warning: "paths.web.hops[1]: it shares function `nat` with SI 255, but not all candidates"
- {set: {nodes.left.sticky.flows: 1}, error: "nodes.left.sticky.flows: `1` is not a number from 16"}
