- {set: {classifiers: [{node: in}]}, error: "classifiers[0]: `steer`, `spread`, `segments` or `action` is missing"}
- {set: {classifiers: [{steer: web, action: drop}]}, error: "classifiers[0].action: `steer` and `action` exclude"}
- {set: {classifiers: [{action: drop, si: 9}]}, error: "classifiers[0].si: `si` has a meaning only beside `steer`"}
- {set: {classifiers: [{steer: wbe}]}, error: "classifiers[0].steer[0]: there is no path or function `wbe` (did you mean `web`?)"}
- set: {classifiers: [{node: in, steer: later}], nodes.in.bgp: {asn: 1, route-target: "1:1"}}
  error: "classifiers[0].steer[0]: there is no path or function `later` (define it, or write `bgp:SPI`"
- set: {classifiers: [{node: in, steer: "bgp:300", si: 9}], nodes.in.bgp: {asn: 1, route-target: "1:1"}}
- set: {classifiers: [{node: right, steer: "bgp:300"}], nodes.in.bgp: {asn: 1, route-target: "1:1"}}
  error: "classifiers[0].steer[0]: there is no path or function `bgp:300`"
- {set: {classifiers: [{node: inn, steer: web}]}, error: "classifiers[0].node[0]: there is no node `inn`"}
- {set: {classifiers: [{node: left, steer: web}]}, warning: "classifiers[0].node[0]: node `left` has no edge port"}
- set: {classifiers: [{node: far, port: theirs, steer: web}]}
- {set: {classifiers: [{node: in, port: out, steer: web}]}, error: "classifiers[0].port[0]: there is no port `out`"}
- {set: {classifiers: [{port: core, steer: web}]}, error: "classifiers[0].port[0]: `core` is not an edge port"}
- {set: {classifiers: [{steer: web, si: 7}]}, error: "classifiers[0].si: path `web` has no hop with SI 7"}
- {set: {classifiers: [{steer: web, type: dpi}]}, error: "classifiers[0].type: no function of type `dpi` serves SI 255"}
- {set: {classifiers: [{steer: web, metadata: tog}]}, error: "classifiers[0].metadata[0]: there is no metadata entry `tog`"}
- {set: {classifiers: [{steer: web, context: "0011"}]}, error: "classifiers[0].context: MD type 1 context has 16 bytes"}
- set: {classifiers: [{steer: [web, mail], context: {class: 1, type: 1, value: ff}}]}
  error: "classifiers[0].context: `context` needs an NSH"
- {set: {classifiers: [{segments: left}]}, error: "classifiers[0].segments[0]: node `left` has no SID"}

# Stacks
- {set: {classifiers: [{steer: fw}]}, error: "classifiers[0].steer[0]: function `fw` is stacked, but has no `labels`"}
- {set: {classifiers: [{steer: fw}], functions.fw.labels: 600}, error: "classifiers[0].steer[0]: function `fw` has only a global"}
- set: {classifiers: [{steer: [web, mail]}], functions.nat.speaks: nsh}
- set: {classifiers: [{steer: [mail, web]}], functions.nat.speaks: nsh}
  error: "classifiers[0].steer[0]: function `nat` sees this as NSH"
- set: {classifiers: [{steer: [web, mail]}], functions.nat.speaks: nsh, paths.web.hops: [{use: fw}, {goto: {path: mail}}]}
  error: "classifiers[0].steer[0]: function `nat` sees this as NSH"
- set: {classifiers: [{steer: [web, mail]}], paths.mail.payload: ethernet, paths.mail.exit.port: core}
  error: "classifiers[0].steer[1]: `mail` takes Ethernet, and `web` takes IP"
- set: {classifiers: [{node: in, steer: fw}], functions.fw.labels: [sid, 600], nodes.left.sr.index: 1}
  error: "classifiers[0].steer[0]: node `in` has to read the SID"

# Terms
- {set: {classifiers: [{match: {dst: []}, action: drop}]}, error: "classifiers[0].match.dst: `dst` is empty"}
- {set: {classifiers: [{match: {dst-port: 90-80}, action: drop}]}, error: "classifiers[0].match.dst-port: `90-80` runs backwards"}
- {set: {classifiers: [{match: {dst-port: 65536}, action: drop}]}, error: "classifiers[0].match.dst-port: `65536` is not"}
- {set: {classifiers: [{match: {vlan: 7}, steer: web}]}, error: "classifiers[0].match.vlan: `vlan` is a term for Ethernet"}
- {set: {classifiers: [{match: {protocol: icmp, port: 80}, steer: web}]}, warning: "classifiers[0].match: no packet can match"}
- {set: {classifiers: [{match: {src: "::1", dst: 10.0.0.1}, steer: web}]}, warning: "classifiers[0].match: no packet can match"}
- {set: {classifiers: [&outside {match: {label: 500}, steer: web}]}, error: "classifiers[0].match.label: labels from outside can only"}
- set: &carrier {paths.web.payload: mpls, paths.web.exit.via: 192.0.2.9, classifiers: [*outside]}
- {set: {<<: *carrier, nodes.far.sff-label: 500}, error: "classifiers[0].match.label[0]: label 500 is an SFF label of node `far`"}
- {set: {<<: *carrier, nodes.far.sr: {index: 1, srgb: 400-599}}, error: "classifiers[0].match.label[0]: label 500 is in the SRGB"}
- {set: {<<: *carrier, classifiers: [{steer: web}]}, error: "classifiers[0].steer: path `web` carries MPLS"}
- {set: {<<: *carrier, classifiers: [{<<: *outside, steer: [web, web]}]}, error: "classifiers[0].steer[1]: labels from outside ride one"}

# Shadows
- set: {classifiers: [{action: route}, {match: {dscp: 1}, steer: web}]}
  warning: "classifiers[1]: the rule is shadowed: classifiers[0]"
- set: {classifiers: [&wide {match: {dst: 10.0.0.0/8, dst-port: 1-99}, steer: web}, &narrow {match: {dst: 10.1.0.0/16, dst-port: [22, 80]}, action: drop}]}
  warning: "classifiers[1]: the rule is shadowed: classifiers[0]"
- set: {classifiers: [*narrow, *wide]}
- set: {classifiers: [{<<: *wide, node: in}, *narrow]}
- set: {classifiers: [*wide, {match: {dst: [10.1.0.0/16, 11.0.0.0/8], dst-port: 22}, action: drop}]}
- set: {classifiers: [{match: {ip-version: 4}, action: route}, {steer: web}]}
- set: {<<: *carrier, classifiers: [{action: route}, *outside]}

# spread
- set: {classifiers: {spread: [web, mail], metadata: tag}}
- {set: {classifiers: {spread: [web, male]}}, error: "classifiers[0].spread[1]: there is no path or function `male`"}
- {set: {classifiers: {spread: [web, web]}}, error: "classifiers[0].spread[1]: `web` is in the list twice"}
- set: {classifiers: {spread: [web, nat]}, functions.nat.labels: [500, 600]}
  error: "classifiers[0].spread[1]: `nat` is a function, and `spread` takes paths"
- {set: {classifiers: {spread: [web, mail], si: 254}}, error: "classifiers[0].si: path `mail` has no hop with SI 254"}
- set: {classifiers: {spread: [web, mail]}, paths.mail.payload: ethernet, paths.mail.exit.port: sf}
  error: "classifiers[0].spread[1]: `mail` takes Ethernet, and `web` takes IP"
