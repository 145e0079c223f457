# yaml-language-server: $schema=domain.schema.json
# Two NATs share the users' flows. Each translates to public addresses of its own.
#
#   users -- [gateway] -- upstream router, which routes 203.0.113.0/27 here
#             |     |
#        private   public
#             |     |
#           nat1, nat2
version: 1

nodes:
  gateway:
    endpoint: 192.0.2.1
    ports:
      users: {interface: eth1, role: edge, addresses: 100.64.0.1/16}
      upstream: {interface: eth2, role: edge, addresses: 192.0.2.1/24}
      private: {interface: eth3, role: service, addresses: 10.0.0.1/24}
      public: {interface: eth4, role: service, addresses: 10.0.1.1/24}
    routes: {prefix: 0.0.0.0/0, via: 192.0.2.254}

# A reply has other addresses than its request, so it hashes differently. `owns` leads it to the right NAT.
functions:
  nat1:
    node: gateway
    type: nat
    speaks: ip
    inside: {port: private, address: 10.0.0.11}
    outside: {port: public, address: 10.0.1.11}
    owns: 203.0.113.0/28
    health: {check: ping}
  nat2:
    node: gateway
    type: nat
    speaks: ip
    inside: {port: private, address: 10.0.0.12}
    outside: {port: public, address: 10.0.1.12}
    owns: 203.0.113.16/28
    health: {check: ping}

# Hashing by addresses alone gives a user one public address towards each server.
paths:
  outbound: {spi: 100, reverse: inbound, sticky: true, hash: addresses, hops: [{type: nat}]}
  inbound: {spi: 101, reverse: outbound, sticky: true, hash: addresses, enter: outside, hops: [{type: nat}]}

classifiers:
  - {name: requests, port: users, match: {src: 100.64.0.0/16}, steer: outbound}
  - {name: replies, port: upstream, match: {dst: 203.0.113.0/27}, steer: inbound}
