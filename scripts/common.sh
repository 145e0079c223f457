# shellcheck shell=bash
# Sourced by the other scripts: moves to the top of the checkout and finds its tools.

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
