"""Each function takes, as keywords, the declared options of its command."""

import re

import forecache
import pytest

FUNCTIONS = {
    "compare": forecache.compare,
    "mrc": forecache.mrc,
    "predict": forecache.predict,
    "stats": forecache.stats,
    "dump": forecache.events,
}


def declared_flags(help_text):
    """Returns the flags under every heading but `Options`, which has the command's own flags."""
    sections = re.split(r"^(?=\w+:$)", help_text, flags=re.MULTILINE)
    declared = "".join(text for text in sections if not text.startswith("Options:"))
    return re.findall(r"^ {2,6}(?:-\w, )?--([a-z-]+)", declared, flags=re.MULTILINE)


@pytest.mark.parametrize("command", FUNCTIONS)
def test_every_declared_option_is_a_keyword(analyzer, command):
    flags = declared_flags(analyzer(command, "--help").decode())
    assert "skip-bad" in flags and "format" not in flags

    for flag in flags:
        # The call fails on the value or on the missing trace, but must not fail on the name.
        with pytest.raises(forecache.Error) as caught:
            FUNCTIONS[command]("no-such-trace", **{flag.replace("-", "_"): "1"})
        assert "no such option" not in str(caught.value)
