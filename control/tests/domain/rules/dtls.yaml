- set:
    nodes.in.dtls: &psk {psk-file: /etc/dtls.psk}
    nodes.left.dtls: *psk
    nodes.right.dtls: &strict {<<: *psk, refuse-clear: core}
    nodes.right.tunnel: mpls-dtls
- {set: {nodes.in.dtls: *psk, nodes.in.tunnel-to: {far: mpls-dtls}, nodes.far.dtls: {fixed-port: true}}}
- {set: {nodes.right.tunnel: mpls-dtls}, error: "nodes.right.tunnel: `tunnel: mpls-dtls` needs `dtls`"}
- set: {nodes.in.dtls: *psk, nodes.left.dtls: *psk, nodes.right.dtls: *psk, nodes.right.tunnel: mpls-dtls}
  warning: "nodes.right.dtls: the node still takes clear tunnels"
- set: {nodes.in.dtls: *psk, nodes.right.dtls: *strict, nodes.right.tunnel: mpls-dtls}
  warning: "nodes.left.dtls: `left` reaches `right` by DTLS, and `left` has no `dtls`"
- {set: {nodes.in.dtls: *psk, nodes.in.tunnel-to: {left: mpls-dtls}}, error: "nodes.in.tunnel-to.left: `in` reaches `left` by DTLS, and `left` has no"}
- set:
    nodes.in.tunnel-to: &to-left {left: mpls-dtls}
    nodes.in.dtls: {<<: *psk, cipher: aes-128-gcm}
    nodes.left.dtls: {<<: *psk, cipher: aes-256-gcm}
  error: "nodes.in.tunnel-to.left: `in` and `left` have no cipher in common"
- set: {nodes.in.tunnel-to: *to-left, nodes.in.dtls: *psk, nodes.left.dtls: {certificate-file: /a, key-file: /b, ca-file: /c}}
  error: "nodes.in.tunnel-to.left: `in` and `left` cannot prove to each other who they are"
- set: {nodes.in.tunnel-to: *to-left, nodes.in.dtls: *psk, nodes.left.dtls: {peer-psk-files: {192.0.2.2: /a}}}
  error: "nodes.in.tunnel-to.left: `in` and `left` cannot prove to each other who they are"
- {set: {nodes.in.tunnel-to: *to-left, nodes.in.dtls: *psk, nodes.left.dtls: {peer-psk-files: {192.0.2.10: /a}}}}
- {set: {nodes.in.dtls: {renew: 1m}}, error: "nodes.in.dtls.psk-file: the node has nothing to prove who it is"}
- {set: {nodes.in.dtls: {psk-file: dtls.psk}}, error: "nodes.in.dtls.psk-file: the path `dtls.psk` is relative"}
- {set: {nodes.in.dtls: {certificate-file: /a, key-file: /b}}, error: "nodes.in.dtls.certificate-file: `certificate-file` needs a `ca-file`"}
- {set: {nodes.in.dtls: {<<: *psk, refuse-clear: access}}, error: "nodes.in.dtls.refuse-clear[0]: port `access` carries no tunnels"}
- {set: {nodes.in.dtls: {<<: *psk, refuse-clear: cor}}, error: "nodes.in.dtls.refuse-clear[0]: there is no port `cor`"}
- {set: {nodes.in.dtls: {<<: *psk, renew: 0s}}, error: "nodes.in.dtls.renew"}
- {set: {nodes.left.udp-port: 6636}, warning: "nodes.left.udp-port: UDP port 6636 is for DTLS alone"}
- {set: {nodes.left.udp-port: 6636, nodes.left.dtls: *psk}, error: "nodes.left.udp-port: UDP port 6636 is for DTLS alone"}
- set: {nodes.far.tunnel: mpls-dtls, nodes.far.udp-port: 7000, nodes.in.dtls: *psk, nodes.left.dtls: *psk, nodes.right.dtls: *psk}
  error: "nodes.far.udp-port: `tunnel: mpls-dtls` always has UDP port 6636"
