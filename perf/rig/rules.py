"""A seeded rule set in the manner of an operator's access list, and packets that fall under its rules."""

from dataclasses import dataclass
from ipaddress import IPv4Network
from random import Random

from . import packets
from .plan import Settings
from .streams import DATA, SHORTEST_DATA

SERVERS, CLIENTS = IPv4Network("10.0.0.0/8"), IPv4Network("100.64.0.0/10")
ANY_PORT, HIGH_PORTS = range(1, 65536), range(1024, 65536)
SERVICES = (22, 25, 53, 80, 123, 143, 179, 389, 443, 445, 993, 1433, 3306, 3389, 5060, 5432, 8080, 8443)
# Prefix lengths and their shares. 0 leaves the term out.
DESTINATION_LENGTHS = {16: 2, 20: 6, 22: 7, 24: 35, 26: 8, 28: 12, 32: 30}
SOURCE_LENGTHS = {0: 40, 12: 5, 16: 15, 20: 10, 24: 20, 32: 10}


@dataclass(frozen=True)
class Rule:
    source: IPv4Network | None
    destination: IPv4Network
    protocol: str | None
    source_ports: range | None
    destination_ports: list[range]

    def match(self) -> Settings:
        terms = {
            "src": self.source and str(self.source),
            "dst": str(self.destination),
            "protocol": self.protocol,
            "src-port": self.source_ports and _span(self.source_ports),
            "dst-port": [_span(ports) for ports in self.destination_ports],
        }
        return {key: value for key, value in terms.items() if value}

    def packet(self, random: Random) -> bytes:
        """A packet of 46 bytes that this rule matches."""
        ends = _host(self.source or CLIENTS, random), _host(self.destination, random)
        ports = random.choice(HIGH_PORTS), random.choice(random.choice(self.destination_ports or [ANY_PORT]))
        if (self.protocol or random.choice(("tcp", "udp"))) == "udp":
            return packets.udp(*ends, ports, DATA[:SHORTEST_DATA])
        return packets.tcp(*ends, ports, DATA[: SHORTEST_DATA - 12])


def rule_set(count: int, random: Random) -> list[Rule]:
    """Narrow rules stand before the wide ones that overlap them, so that few are hidden."""
    rules = [_rule(random) for _ in range(count)]
    return sorted(rules, key=lambda rule: -rule.destination.prefixlen)


def _rule(random: Random) -> Rule:
    (protocol,) = random.choices(("tcp", "udp", None), (60, 25, 15))
    (source_length,) = random.choices(list(SOURCE_LENGTHS), list(SOURCE_LENGTHS.values()))
    (destination_length,) = random.choices(list(DESTINATION_LENGTHS), list(DESTINATION_LENGTHS.values()))
    return Rule(
        source=_subnet(CLIENTS, source_length, random) if source_length else None,
        destination=_subnet(SERVERS, destination_length, random),
        protocol=protocol,
        source_ports=HIGH_PORTS if protocol and random.random() < 0.1 else None,
        destination_ports=_ports(random) if protocol else [],
    )


def _ports(random: Random) -> list[range]:
    first = random.randrange(1024, 60_000)
    services = [range(port, port + 1) for port in random.sample(SERVICES, 3)]
    kinds = [[], services[:1], services, [range(first, first + random.choice((1, 10, 100, 1000)))], [HIGH_PORTS]]
    return random.choices(kinds, (15, 45, 15, 20, 5))[0]


def _subnet(within: IPv4Network, length: int, random: Random) -> IPv4Network:
    return IPv4Network((_host(within, random), length), strict=False)


def _host(network: IPv4Network, random: Random) -> bytes:
    return network[random.randrange(network.num_addresses)].packed


def _span(ports: range) -> int | str:
    return ports[0] if len(ports) == 1 else f"{ports[0]}-{ports[-1]}"
