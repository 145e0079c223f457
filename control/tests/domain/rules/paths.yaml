- {set: {paths.fw: {spi: 300, hops: {use: nat}}}, error: "paths.fw: `fw` is also a function"}
- {set: {paths.web.hops: []}, error: "paths.web.hops: `hops` is empty"}
- {set: {paths.web.hops: [{si: 9}]}, error: "paths.web.hops[0]: the hop names no function"}
- {set: {paths.web.hops: [{si: 9, use: fw}, {si: 9, use: ids}]}, error: "paths.web.hops[1].si: SI 9 is not below"}
- {set: {paths.web.hops: [{si: 1, use: fw}, {use: ids}]}, error: "paths.web.hops[1]: no SI is left"}
- {set: {paths.web.hops: {si: 0, use: fw}}, error: "paths.web.hops.si: `0` is not a number from 1 to 255"}
- {set: {paths.web.hops: {use: idz}}, error: "paths.web.hops[0].use[0]: there is no function `idz` (did you mean `ids`?)"}
- {set: {paths.web.hops: {use: mail}}, error: "paths.web.hops[0].use[0]: `mail` is a path"}
- {set: {paths.web.hops: {type: dpi}}, error: "paths.web.hops[0].type[0]: no function has the type `dpi`"}
- {set: {paths.web.hops: {type: [firewall, dpi]}}, warning: "paths.web.hops[0].type[1]: no function has the type `dpi`"}
- {set: {paths.web.hops: {pool: glod}}, error: "paths.web.hops[0].pool[0]: there is no function in the pool `glod` (did you mean `gold`?)"}
- set: {paths.web.hops: [{type: dpi}, {pool: 7}], nodes.in.bgp: {asn: 1, route-target: "1:1"}}
- set: {functions.fw.labels: [500, 600], functions.fw.strip-unit: true}
  error: "paths.web.hops[0]: function `fw` has `strip-unit`"
- set: {nodes.left.overlays.red.sff-label: 500, paths.mail.overlay: red}
  error: "paths.mail.hops[0].use[0]: function `nat` is not in this path's overlay"

# goto
- set: {paths.web.hops: {goto: [{path: mail}, {path: male}]}}
  error: "paths.web.hops[0].goto[1].path: there is no path `male`"
- set: {paths.web.hops: {goto: [{path: mail}, {path: mail, si: 200}]}}
  error: "paths.web.hops[0].goto[1]: an earlier `goto` of this hop leads there too"
- set: {paths.web.hops: {use: fw, goto: [{path: mail, when: {dscp: 1}}, {path: mail, share: 100}]}}
- set: {paths.web.hops: [{use: fw, goto: [{path: mail, share: 60}, {si: 254, share: 41}]}, {use: ids}]}
  error: "paths.web.hops[0].goto: the shares add up to 101 percent"
- set: {paths.web.hops: {use: fw, goto: {path: mail, share: 5, when: {dscp: 1}}}}
  error: "paths.web.hops.goto.share: `when` already says which packets go"
- set: {paths.web.hops: [{use: fw, goto: [{si: 254}, {path: mail}]}, {use: ids}], paths.mail.hops: {use: nat, goto: {path: web}}}
  error: "paths.web.hops[0].goto: `goto`s alone form a ring through `web SI 255` and `mail SI 255`"
- set: {paths.web.hops: {use: [fw, ids], prefer: nearest}, paths.web.reverse: mail, paths.mail.hops: {use: [fw, ids]}}
  warning: "paths.web.reverse: `web` and `mail` cannot be symmetric: SI 255 of `web` prefers the nearest"
- set: {paths.web.hops: [{use: fw}, {goto: {si: 255}}]}
- {set: {paths.web.hops: {goto: {path: male}}}, error: "paths.web.hops[0].goto.path: there is no path `male`"}
- {set: {paths.web.hops: {goto: {path: mail, si: 199}}}, error: "paths.web.hops[0].goto.si: path `mail` has no hop with SI 199"}
- set: {paths.web.hops: {use: fw, goto: {when: {dscp: 1}}}}
  error: "paths.web.hops[0].goto: `goto`s alone form a ring through `web SI 255`"
- set: {paths.web.hops: {use: fw, goto: {path: mail}}, paths.mail.hops: {use: nat, goto: {path: web}}}
  error: "paths.web.hops[0].goto: `goto`s alone form a ring through `web SI 255` and `mail SI 255`"
- set: {paths.web.hops: {goto: {path: mail, when: {dscp: 1}}}}
  warning: "paths.web.hops[0].goto.when: the hop has no function"
- set: {paths.web.hops: {goto: {path: mail}}, paths.mail.hops: {use: nat, stack: true}, functions.nat.labels: 600}
  error: "paths.web.hops[0].goto.path: `goto` leads into path `mail`, whose `stack` hops"
- set: {paths.web.hops: {goto: {path: mail}}, paths.mail.payload: mpls, paths.mail.exit.via: 192.0.2.9}
  error: "paths.web.hops[0].goto.path: path `mail` carries MPLS, and this one IP"
- set:
    nodes.left.overlays.red.sff-label: 500
    functions.nat.overlay: red
    paths.mail.overlay: red
    paths.web.hops: {goto: {path: mail}}
  error: "paths.web.hops[0].goto.path: path `mail` is in another overlay"

# Stacking
- {set: {paths.web.hops: &mixed [{use: fw}, {use: ids, stack: true}]}, error: "paths.web.hops[1].stack: function `ids` is stacked"}
- set: {paths.web.hops: *mixed, functions.ids.labels: 600}
- set: {paths.web.hops: *mixed, functions.ids.labels: 600, functions.fw.speaks: nsh}
  error: "paths.web.hops[0]: function `fw` sees this as NSH"
- set: {paths.web.hops: *mixed, functions.ids.labels: 600, functions.ids.speaks: nsh}
  error: "paths.web.hops[1].stack: function `ids` asks for NSH"
- set: {paths.web.hops: [{use: fw, stack: true}, {use: ids}], functions.fw.labels: 600, functions.ids.speaks: nsh}
- set: {paths.web.hops: *mixed, functions.ids.labels: [sid, 600], nodes.right.sr.index: 2}
  error: "paths.web.hops[1].stack: node `left` has to read the SID"
- set: &two-readers
    paths.web.hops: [{use: [fw, theirs]}, {use: ids, stack: true}]
    functions.theirs: {node: far}
    functions.ids.labels: [sid, 600]
    nodes.left.sr.index: 1
    nodes.right.sr.index: 2
    nodes.far.sr: {index: 3}
- set: {<<: *two-readers, nodes.far.sr: {index: 3, srgb: 30000-30999}}
  error: "paths.web.hops[1].stack: `far` or `left` reads the SID"

# Payloads
- {set: {paths.mail.payload: ethernet}, error: "paths.mail.exit: an Ethernet payload leaves by a port"}
- {set: {paths.mail.exit.via: 192.0.2.9}, error: "paths.mail.exit: an IP payload is routed"}
- {set: {paths.mail.payload: ethernet, paths.mail.exit.port: out}, error: "paths.mail.exit.port: the path can end on node `left`"}
- set: &wire {paths.web.payload: ethernet, paths.web.exit.port: out}
- {set: {<<: *wire, functions.fw.speaks: ip}, error: "paths.web.hops[0]: function `fw` speaks `ip`"}
- set: {<<: *wire, paths.web.hops: *mixed, functions.ids.labels: 600}
  error: "paths.web.hops[1].stack: a stacking unit cannot tell"

# Pairs
- {set: {paths.web.reverse: bew}, error: "paths.web.reverse: there is no path `bew`"}
- set: {paths.web.reverse: mail, paths.mail.reverse: web, paths.mail.hops: [{pool: gold}, {type: firewall}]}
- set: {paths.web.reverse: mail, paths.mail.reverse: web, paths.mail.hops: [{use: ids}, {use: [fw, nat]}]}
  warning: "paths.web.reverse: `web` and `mail` cannot be symmetric: SI 255 of `web` uses `fw`"
- set: {paths.web: {spi: 239, reverse: mail, hash: addresses, hops: &both {use: [fw, nat]}}, paths.mail.hops: *both}
  warning: "paths.web.reverse: `web` and `mail` cannot be symmetric: their `hash` differs"

# nsh-over-mpls
- set: &over-nsh
    paths.web: {spi: 239, nsh-over-mpls: true, hops: [{use: fw}, {use: ids, stack: true}]}
    nodes.left.header: nsh
    nodes.left.sff-label: 700
    nodes.right.header: nsh
    nodes.right.sff-label: 701
    functions.fw.speaks: nsh
    functions.ids.labels: [500, 600]
- set: {<<: *over-nsh, nodes.right.header: mpls}
  error: "paths.web.hops[1]: node `right` asks for labels, and the path has `nsh-over-mpls`"
- set: {<<: *over-nsh, functions.fw.speaks: mpls}
  error: "paths.web.hops[0]: function `fw` speaks `mpls`, and would lose the units of later hops"
- set: {<<: *over-nsh, functions.ids.labels: [sid, 600], nodes.right.sr.index: 1}
  error: "paths.web.hops[1].stack: the unit of `ids` has a SID"
- set: {<<: *over-nsh, classifiers: {steer: web, context: "00112233445566778899aabbccddeeff"}}
  error: "classifiers[0].context: `context` needs an NSH"
