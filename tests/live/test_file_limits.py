"""Past each limit of the domain file, `check` refuses clearly, within a cap on memory and on CPU time."""

import resource
import subprocess

import pytest

from lab import binary

MIB = 1 << 20
ENTRIES = 1 << 20
CPU_SECONDS = 120


def check(file, memory_mib):
    def cap():
        resource.setrlimit(resource.RLIMIT_DATA, (memory_mib * MIB,) * 2)
        resource.setrlimit(resource.RLIMIT_CPU, (CPU_SECONDS,) * 2)
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))

    return subprocess.run([binary(), "check", file], preexec_fn=cap, capture_output=True, text=True)


def assert_refused(result, message):
    assert result.returncode == 1, result.stderr[:2000]
    assert message in result.stderr
    assert len(result.stderr) < 2000


def a_list(entries):
    return "[" + "a," * entries + "]"


def a_mapping(entries):
    return "".join(f"\n  k{n}: a" for n in range(entries))


def many_values():
    return f"\n- {a_list(1_000_000)}" * 25


def aliases_that_multiply():
    return "\n- &a0 a" + "".join(f"\n- &a{n + 1} [{f'*a{n},' * 10}]" for n in range(20))


def aliases_of_a_long_text():
    return f"\n- &text {'a' * MIB}" + "\n- *text" * 10_000


TOO_DEEP = "nested deeper than the limit of 32"
TOO_LONG = f"more than the limit of {ENTRIES} entries"
TOO_ALIASED = "aliases expand to more than the limit of 5000000 values"

# A value past a limit, the MiB that its refusal may take, and what the refusal must say.
EXCESSES = {
    "nested lists": (lambda: "[" * 1_000_000, 64, TOO_DEEP),
    "nested mappings": (lambda: "{a: " * 1_000_000, 64, TOO_DEEP),
    "nested blocks": (lambda: "\n" + "- " * 1_000_000, 64, TOO_DEEP),
    "aliases that multiply": (aliases_that_multiply, 64, TOO_ALIASED),
    "aliases of a long text": (aliases_of_a_long_text, 64, TOO_ALIASED),
    "a long list": (lambda: a_list(ENTRIES + 1), 128, TOO_LONG),
    "a long list in a list": (lambda: f"[{a_list(10 * ENTRIES)}]", 256, TOO_LONG),
    "a long mapping": (lambda: a_mapping(ENTRIES + 1), 256, TOO_LONG),
    "many values": (many_values, 1280, "more than the limit of 25000000 keys and values"),
}


@pytest.fixture
def file_with(tmp_path):
    """Writes a valid domain with one more value, which only the limits can object to."""
    file = tmp_path / "domain.yaml"

    def write(value):
        file.write_text(f"version: 1\nnodes: {{a: {{endpoint: 192.0.2.1}}}}\nx-extra: {value}\n")
        return file

    yield write
    file.unlink()


@pytest.mark.parametrize("excess", EXCESSES)
def test_a_file_past_a_limit_is_refused(file_with, excess):
    value, memory_mib, message = EXCESSES[excess]
    assert_refused(check(file_with(value()), memory_mib), message)


def test_an_endless_file_is_refused():
    assert_refused(check("/dev/zero", 320), "larger than the limit of 128 MiB")


@pytest.mark.parametrize("value", [a_list(ENTRIES), "[" * 31 + "]" * 31], ids=["entries", "nesting"])
def test_a_file_at_a_limit_is_taken(file_with, value):
    assert check(file_with(value), 128).returncode == 0
