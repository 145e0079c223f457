"""Combinations of work, as they are written on the command line and drawn for a sweep."""

import pytest

from rig import sweep
from rig.work import Work


def test_a_combination_is_read_as_it_is_written():
    assert Work.parse("mpls:proxy,pool=8,entropy,payload=tcp6") == Work("mpls", "proxy", True, pool=8, payload="tcp6")
    for work in sweep.combinations(300):
        assert Work.parse(str(work)) == work


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("nowhere:mpls", "the source is one of"),
        ("mpls:", "the target is one of"),
        ("mpls:mpls,colour", "the options are"),
        ("mpls:mpls,pool", "takes a number"),
        ("mpls:mpls,pool=0", "1 to 128"),
        ("mpls:mpls,gap=no", "takes no value"),
        ("mpls:mpls,payload=sctp4", "the payload is one of"),
        ("mpls:exit", "only frames from a function exit"),
        ("outside:mpls,gap", "no SI"),
    ],
)
def test_a_combination_without_meaning_is_refused(text, complaint):
    with pytest.raises(ValueError, match=complaint):
        Work.parse(text)


def test_a_sweep_meets_every_pair_and_every_option():
    works = sweep.combinations(len(sweep.PAIRS))
    assert {Work(work.source, work.target) for work in works} == set(sweep.PAIRS)
    assert all(len({vars(work)[option] for work in works}) > 1 for option in vars(works[0]))
    assert sweep.combinations(10) == works[:10]
