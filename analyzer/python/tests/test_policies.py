"""Policies in Python give the built-in results, or a clear error."""

import itertools
from collections import OrderedDict

import forecache
import pytest

pytestmark = pytest.mark.filterwarnings("ignore::forecache.TraceWarning")


class Lru(forecache.Evictor):
    def __init__(self, capacity):
        self.blocks = OrderedDict()

    def admit(self, block):
        self.blocks[block] = None

    def hit(self, block):
        self.blocks.move_to_end(block)

    def victim(self):
        return self.blocks.popitem(last=False)[0]

    def forget(self, block):
        del self.blocks[block]


class Obl(forecache.Prefetcher):
    def requested(self, request):
        if not request.write:
            yield request.last + 1


def asking(wanted):
    return type("Asks", (forecache.Prefetcher,), {"requested": lambda _, request: wanted(request)})


def figures(trace, policy, **options):
    frame = forecache.compare(trace, [policy], ["3blocks", "20%"], **options)
    return frame.drop("policy", "state").to_dicts()


@pytest.mark.parametrize("layer", ["syscall", "block"])
@pytest.mark.parametrize("disk", ["none", "hdd"])
@pytest.mark.parametrize(
    ("own", "built_in"),
    [
        (Lru, "lru"),
        (Obl, "obl"),
        ((Lru, Obl), "lru+obl"),
        (("belady", Obl), "belady+obl"),
        ((Lru, "readahead"), "lru+readahead"),
        (
            asking(lambda seen: () if seen.write else range(seen.last + 1, seen.last + 9)),
            "obl:blocks=8",
        ),
    ],
)
def test_results_equal_the_built_in_ones(build, own, built_in, disk, layer):
    options = {"disk": disk, "layer": layer}
    assert figures(build, own, **options) == figures(build, built_in, **options)


def test_rows_keep_the_order_of_the_policies(build):
    frame = forecache.compare(build, [Lru, "arc", ("arc", Obl)], ["5%", "9%"], "none")
    assert frame["policy"].to_list() == ["Lru", "arc", "arc+Obl"] * 2


def test_a_class_is_made_once_for_each_run(build):
    sizes = []

    class Noted(Lru):
        def __init__(self, capacity):
            super().__init__(capacity)
            sizes.append(capacity)

    forecache.compare(build, [Noted], ["70blocks", "90blocks"], "none")
    assert sizes == [70, 90]
    with pytest.raises(forecache.SettingError, match="need simulated time"):
        forecache.compare(build, [(Noted, "amp")], disk="none")


def test_a_curve_equals_the_exact_one(build):
    own, exact = (forecache.mrc(build, policy, ["1%", "30%"]) for policy in [Lru, "lru"])
    assert own["misses"].to_list() == exact["misses"].to_list()


@pytest.mark.parametrize("method", ["__init__", "admit", "hit", "victim", "forget"])
def test_an_exception_keeps_its_traceback(build, method):
    def fails(*_):
        return 1 // 0

    with pytest.raises(ZeroDivisionError) as caught:
        forecache.compare(build, [type("Fails", (Lru,), {method: fails})], "50%")
    assert caught.traceback[-1].name == "fails"
    assert len(forecache.compare(build, [Lru], "50%")) == 1


@pytest.mark.parametrize(
    ("victim", "complaint"),
    [
        (lambda self: next(iter(self.blocks)), "does not hold it"),
        (lambda self: 2**63, "does not hold it"),
        (lambda self: None, "named no victim"),
        (lambda self: -1, "-1 as its victim, which is not a block"),
        (lambda self: self.blocks.popitem(), "which is not a block"),
    ],
)
def test_a_wrong_victim_is_refused(build, victim, complaint):
    with pytest.raises(forecache.PolicyError, match=f"Wrong .*{complaint}"):
        forecache.compare(build, [type("Wrong", (Lru,), {"victim": victim})], "1%")


@pytest.mark.parametrize(
    ("wanted", "complaint"),
    [
        (lambda request: request.last + 1, "must return or yield blocks"),
        (lambda request: [1.5], "1.5, which is not a block"),
        (lambda request: itertools.count(), "blocks at once"),
    ],
)
def test_a_wrong_fetch_is_refused(build, wanted, complaint):
    with pytest.raises(forecache.PolicyError, match=complaint):
        forecache.compare(build, [asking(wanted)], "1%")


def test_blocks_outside_every_file_are_left_out(build):
    outside = asking(lambda request: [-1, 2**64 - 1, 2**70, request.last + 2**37])
    assert forecache.compare(build, [outside], "5%")["prefetched"].to_list() == [0]


def test_what_cannot_be_a_policy_is_refused(build):
    with pytest.raises(TypeError, match="subclass"):
        forecache.compare(build, [Lru(1)])
    with pytest.raises(forecache.SettingError, match="two policies are named Asks"):
        forecache.compare(build, [asking(list), asking(list)])
    with pytest.raises(forecache.SettingError, match="only EVICTOR\\+PREFETCHER"):
        forecache.compare(build, [(Obl, Lru)])
