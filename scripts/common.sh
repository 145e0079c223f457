# shellcheck shell=bash
# Sourced by the other scripts: moves to the top of the checkout and finds its tools.

[[ -z ${CHAINRING:-} ]] || CHAINRING=$(realpath "$CHAINRING")
cd "$(dirname "${BASH_SOURCE[0]}")/.." || exit

venv=$PWD/target/venv
PATH=$venv/bin:$PATH:${CARGO_HOME:-$HOME/.cargo}/bin:/usr/sbin:/sbin

# The live labs run as root, and must leave no root-owned files in the checkout.
export PYTHONDONTWRITEBYTECODE=1

say() {
    printf '==> %s\n' "$*" >&2
}

die() {
    printf 'error: %s\n' "$*" >&2
    exit 1
}

# as_root [NAME=VALUE...] COMMAND...: runs it with our PATH, through sudo unless we are root.
as_root() {
    local sudo=()
    if ((EUID != 0)); then
        command -v sudo >/dev/null || die "this needs root: install sudo, or run it as root"
        sudo=(sudo)
    fi
    "${sudo[@]}" env PATH="$PATH" PYTHONDONTWRITEBYTECODE=1 "$@"
}

# Sets CHAINRING to a fresh release build, unless it names a binary already.
need_binary() {
    [[ -z ${CHAINRING:-} ]] || return 0
    scripts/install build
    say "building chainring; the first time takes a few minutes"
    cargo build --release --locked --target-dir target
    CHAINRING=$PWD/target/release/chainring
}
