"""What the benchmark's figures are held to."""

# The least share of testpmd's rate on the same workload.
SHARES = {
    "swap": 0.62,
    "udp": 0.55,
    "classify": 0.50,
    **dict.fromkeys(("entropy", "gap", "metadata", "gre", "gpe", "esp", "exit", "stack", "nsh", "sr"), 0.50),
    **dict.fromkeys(("pool-8", "deliver", "to-proxy", "proxy", "udp6", "mix"), 0.45),
    **dict.fromkeys(("sr-border", "adjacency", "sr-ingress", "sr-labelled", "sr-labelled-ip"), 0.45),
    **dict.fromkeys(("spread", "tails", "share", "nearest", "overlay", "nsh-stack"), 0.45),
    **dict.fromkeys(("sticky-8", "sticky-tcp", "sides", "geneve"), 0.40),
}
# The same for every other workload and combination, pools of 64 among them.
LEAST_SHARE = 0.35
# The least multiple of VPP's rate, on each workload that it can do.
TIMES_VPP = 2
# These may be no slower than in the other build.
KEEP_THEIR_RATE = ("swap", "udp", "classify", "pool-1m")
# The workload that each is compared with, and the least ratio of their rates.
PAIRS = {
    "mix": ("swap", 0.6),
    "paths-100k": ("swap", 0.8),
    "busy-100k": ("busy-1", 1 / 1.3),  # a packet may cost 1.3 times as much
    "rules-10k": ("rules-1", 0.5),
    "flows-1m": ("flows-1k", 0.5),
    "pool-1m": ("pool-1k", 0.5),
    "sticky-1m": ("sticky-1k", 0.6),
    "workers-2": ("swap", 1.8),
}
# The least share of `openssl speed` at which records of so many bytes are sealed, and opened.
DTLS_SHARE, DTLS_SIZE = 0.6, 1400
MOST_PATHS, MOST_APPLY_SECONDS, MOST_MEBIBYTES = 100_000, 3, 1024
