import random
from collections import Counter

from decrement.errors import Refusal
from tests.inputs.cells.studies import read

COLUMNS = {
    "age": (["0", "1-4", "5-9", "10+"], ["0-4", "Total", "unknown", "", "200", "x"]),
    "calendar": (["2000", "2001"], ["2000-2001", "Total", "", "0"]),
    "cause": (["C34", "I21"], ["C00-C97", "C30-D10", "All causes", "", "alive"]),
    "group": (["f", "m"], ["Persons", ""]),
    "events": (["0", "1", "4"], ["", "..", "-1", "x1", "90"]),
    "exposure": (["50"], ["", "0", "-5", "7"]),
}
KEYS = [
    'on_bad_row = "set-aside"',
    'absent = "zero"',
    'unstated_age = "spread"',
    'censored = "alive"',
    '[causes]\ncancer = "C00-D48"\nother = "*"',
    "[grid]\nage = [1, 10]",
]


def test_any_table_is_refused_or_read_with_counts_that_reconcile(tmp_path):
    chance, outcomes = random.Random(11), Counter()
    for _ in range(80):
        names = [name for name in COLUMNS if name[0] in "ae" or chance.random() < 0.7]
        rows = [
            ",".join(chance.choice(COLUMNS[name][chance.random() < 0.12]) for name in names)
            for _ in range(chance.randint(1, 8))
        ]
        keys = "\n".join(key for key in KEYS if chance.random() < 0.6)
        try:
            table, reconciliation = read(tmp_path, "\n".join([",".join(names), *rows]), keys)
        except Refusal:
            outcomes["refused"] += 1
            continue
        outcomes["read"] += 1
        assert not (table.events < 0).any()
        assert min(vars(reconciliation.counts).values()) >= 0
    assert min(outcomes["read"], outcomes["refused"]) > 10
