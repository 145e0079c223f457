- {set: {paths.mail.spi: 239}, error: "paths.mail.spi: SPI 239 already belongs to path `web`"}
- {set: {paths.mail.spi: 15}, error: "paths.mail.spi: SPI 15 cannot be a label"}
- {set: {paths.mail.spi: 1048576, functions.nat.speaks: nsh}, error: "paths.mail.spi: SPI 1048576 cannot be a label, and node `left`"}
- set: {paths.mail.spi: 16777215, functions.nat.speaks: ip, nodes.left.header: nsh, nodes.left.sff-label: 500}
- {set: {paths.mail.spi: 16777216}, error: "paths.mail.spi: `16777216` is not a number from 0 to 16777215"}
# Overlays have SPIs of their own.
- set:
    nodes.far.overlays.red.sff-label: 500
    functions.red: {node: far, overlay: red}
    paths.other: {spi: 239, overlay: red, hops: {use: red}}

- {set: {nodes.far.transport-labels: 3}, error: "nodes.far.transport-labels: `3` is a reserved label"}
- {set: {nodes.far.transport-labels: 1048576}, error: "nodes.far.transport-labels: `1048576` does not fit"}
- {set: {nodes.far.transport-labels: [500, 239]}, error: "nodes.far.transport-labels[1]: label 239 is already the SPI"}
- set: {nodes.far.transport-labels: [239, 500], nodes.left.transport-labels: 500}
- {set: {nodes.far.transport-labels: 500, nodes.far.sff-label: 500}, error: "nodes.far.sff-label: label 500 is already"}
- set: {nodes.far.sff-label: 500, nodes.far.overlays.red.sff-label: 500}
  error: "nodes.far.overlays.red.sff-label: label 500 is already an SFF label"
- set: {nodes.left.labels: [{label: 500, to: right}, {label: 500, via: 192.0.2.2}]}
  error: "nodes.left.labels[1].label: label 500 is already a label entry"
- set: {nodes.left.labels: {label: 500, swap: 0, via: 192.0.2.2}}
- {set: {nodes.left.labels: {label: 500, swap: 3, to: far}}, error: "nodes.left.labels[0].swap[0]: 3 is a reserved label"}
- {set: {nodes.left.labels: {label: 500, to: left}}, error: "nodes.left.labels[0].to: the entry leads to its own node"}

- set: {nodes.left.sr.index: 1, nodes.left.transport-labels: 16001}
- set: {nodes.left.sr.index: 1, nodes.left.transport-labels: 16002}
  error: "nodes.left.transport-labels[0]: label 16002 is already in the SRGB"
- {set: {nodes.left.sr: {index: 1, srgb: [200, 299]}}, error: "nodes.left.sr.srgb: the SRGB 200-299 covers label 239"}
- {set: {nodes.left.sr: {index: 1, srgb: [900, 800]}}, error: "nodes.left.sr.srgb: an SRGB is its first label and its last"}
- set: {nodes.left.sr: {index: 1, srgb: 500-599}, nodes.far.sr.index: 99}
- set: {nodes.left.sr: {index: 1, srgb: 500-599}, nodes.far.sr.index: 100}
  error: "nodes.far.sr.index: index 100 lies beyond the SRGB of node `left`"
- {set: {nodes.left.sr.index: 1, nodes.far.sr.index: 1}, error: "nodes.far.sr.index: index 1 already belongs to node `left`"}

- set: {functions.fw.labels: [500, 600], functions.nat.labels: [500, 601], functions.ids.labels: [501, 600]}
- set: {functions.fw.labels: [500, 600], functions.ids.labels: [500, 600]}
  error: "functions.ids.labels: [500, 600] already names function `fw`"
- {set: {functions.fw.labels: 600, functions.ids.labels: 600}, error: "functions.ids.labels: 600 already names"}
- {set: {functions.fw.labels: [239, 600]}, error: "functions.fw.labels[0]: label 239 is already the SPI"}
- set: {functions.fw.labels: [500, 600], nodes.far.sff-label: 500}
  error: "nodes.far.sff-label: label 500 is already the context label of function `fw`"
- {set: {functions.fw.labels: 8192}, error: "functions.fw.labels: 8192 is a multiple of 4096"}
- {set: {functions.fw.labels: [500, 600, 700]}, error: "functions.fw.labels: a function has one or two labels"}
- {set: {functions.fw.labels: [sid, 600]}, error: "functions.fw.labels: node `left` has no SID"}
- set: {functions.fw.labels: [sid, 600], nodes.left.sr.index: 1, nodes.left.sff-label: 600}
  error: "functions.fw.labels[1]: label 600 is already an SFF label"

- set: {metadata.other: {label: 1000, type: 2, value: ff}}
  error: "metadata.other.label: label 1000 already stands for the entry `tag`"

# Overlays between nodes that speak only labels.
- set: &labelled
    nodes.far.overlays.red: {header: mpls, sff-label: 500}
    functions.red: {node: far, overlay: red}
    paths.other: {spi: 239, overlay: red, hops: {use: red}}
- set: {<<: *labelled, nodes.far.overlays.red: {header: mpls}}
  error: "paths.other.spi: SPI 239 already belongs to path `web`, and no label tells their overlays apart"
- set: {<<: *labelled, paths.other: {spi: 5, overlay: red, hops: {use: red}}}
  error: "paths.other.spi: SPI 5 cannot be a label"
- set: {<<: *labelled, nodes.far.overlays.red: {route-target: "64512:2"}}
  error: "nodes.far.overlays.red.sff-label: `sff-label` is missing, and an NSH does not say its overlay"
- set: {<<: *labelled, classifiers: {steer: [other, web]}}
  error: "classifiers[0].steer[0]: overlay `red` ends at its last hop"

# Entries that are pinned, and numbers in segment lists
- set: {nodes.left.labels: {label: 500, to: right, via: 192.0.2.2, port: core}}
- {set: {nodes.left.labels: {label: 500}}, error: "nodes.left.labels: `via` or `to` is missing"}
- {set: {nodes.left.labels: {label: 500, to: right, port: cor}}, error: "nodes.left.labels[0].port: there is no port `cor`"}
- {set: {nodes.left.labels: {label: 500, to: right, exit: true}}, error: "nodes.left.labels[0].exit: a tunnel to a node does not"}
- set: &segments
    nodes.left.sr.index: 1
    nodes.right.sr.index: 2
    nodes.far.sr.index: 3
    nodes.left.labels: [{label: 101, to: right}, {label: 102, via: 192.0.2.77}, {label: 103, via: 192.0.2.2}, {label: 104, swap: 104, to: right}]
    nodes.right.labels: [{label: 900, via: 203.0.113.9, exit: true}, {label: 104, swap: 104, to: left}]
    classifiers: [{segments: [left, 101, far, 777, 778], node: in}]
- set: {<<: *segments, classifiers: [{segments: [left, 104], node: in}]}
- {set: {<<: *segments, classifiers: [{segments: [left, 3]}]}, error: "classifiers[0].segments[1]: 3 is neither a node's name nor a label"}
- {set: {<<: *segments, classifiers: [{segments: [left, 105]}]}, warning: "classifiers[0].segments[1]: node `left` reads label 105, and the file"}
- {set: {<<: *segments, classifiers: [{segments: [101]}]}, warning: "classifiers[0].segments[0]: node `in` reads label 101"}
- {set: {<<: *segments, classifiers: [{segments: [left, 102, right]}]}, error: "classifiers[0].segments[2]: the segment before this node"}
- {set: {<<: *segments, nodes.in.segments-to.right: [left, 102]}, error: "nodes.in.segments-to.right: the segment before this node"}
- {set: {<<: *segments, nodes.right.labels: {label: 900, via: 192.0.2.3, exit: true}, nodes.right.segments-to.far: 900}, error: "nodes.right.segments-to.far: label 900 is an `exit`"}

# Labels from outside on a segment list
- set: {<<: *segments, classifiers: [{action: route}, {node: in, match: {label: 500}, segments: [right, 900]}]}
- set: {<<: *segments, classifiers: [{node: in, match: {label: 900}, segments: right}]}
- set: {<<: *segments, classifiers: [{node: in, match: {label: 500}, segments: far}]}
- set: {<<: *segments, classifiers: [{node: in, match: {label: 500}, segments: right}]}
  warning: "classifiers[0].match.label[0]: the list ends at node `right`, which has no entry for label 500"
- set: {<<: *segments, classifiers: [{node: in, match: {label: 101}, segments: left}]}
  error: "classifiers[0].match.label[0]: node `right` would read what lies beneath label 101"
- set: {<<: *segments, classifiers: [{node: in, match: {label: [102, 103]}, segments: left}]}
  error: "classifiers[0].match.label[1]: node `right` would read what lies beneath label 103"
- set: {<<: *segments, classifiers: [{node: in, match: {label: 239}, segments: far}]}
  error: "classifiers[0].match.label[0]: label 239 is the SPI of path `web`"
- set: {<<: *segments, classifiers: [{node: right, match: {label: 900}, segments: right}]}
  error: "classifiers[0].segments: the list does not lead away from node `right`"
- set: {<<: *segments, nodes.in.sr.index: 9, nodes.in.sids-from.frr: /run/frr, classifiers: {node: in, match: {label: 101}, segments: [198.18.0.7, left]}}
  error: "classifiers[0].match.label[0]: node `right` would read what lies beneath label 101"
