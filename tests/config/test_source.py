import pytest
from pydantic import ValidationError

from decrement.config.source import Source


def test_keys_are_taken_in_their_usual_spellings():
    source = Source(encoding="Windows-1250", separator="\t", range="$b$6:u", sheet=2019)
    assert (source.encoding, source.separator) == ("cp1250", "tab")
    assert (source.range, source.sheet) == ("B6:U", ("2019",))


@pytest.mark.parametrize(
    "key",
    [
        {"encoding": "ansii"},
        {"encoding": "zip"},
        {"separator": ";;"},
        {"separator": '"'},
        {"range": "B6"},
    ],
)
def test_a_key_that_could_not_be_used_is_refused(key):
    with pytest.raises(ValidationError, match=next(iter(key))):
        Source(**key)
