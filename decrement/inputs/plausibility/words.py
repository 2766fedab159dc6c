"""What the name of a cause says about it."""

import re

from decrement.inputs.files.labels import plain
from decrement.inputs.files.values import NULL_MARKS

_DEATH = re.compile(
    r"\b(?:deaths?|dead|died|dies|dth|deceased|mortality|mort[eoa]?|deces|decede|decesso|tod|"
    r"tot|verstorben|gestorben|overleden|overlijden|muerte|fallecido|defuncion|obito|dod)\b|^d$"
)
_NOT_OWN_DEATH = re.compile(
    r"spouse|partner|husband|wife|child|infant|foetal|fetal|parent|\b(?:no[nt]?|near|or)\b"
)
_FREQUENT = re.compile(
    r"laps|surrender|withdr|cancel|churn|sick|illness|absen|claim|concep|pregnan|birth|retire|"
    r"recover|discharg|admi[st]|transfer|visit|infect(?:ion|ed)|resign|turnover|matur|expir"
)
_NO_EVENT = re.compile(
    rf"{NULL_MARKS}|\?|\.\.+|missing|not applicable|alive|living|censored|in[ -]?force"
)


def means_death(name: str) -> bool:
    """Whether a cause, a code or a column is named for the death of the life itself."""
    text = plain(name)
    return bool(_DEATH.search(text)) and not _NOT_OWN_DEATH.search(text)


def may_be_frequent(cause: str) -> bool:
    """Whether a cause is named for something that may well strike more than once a year."""
    return bool(_FREQUENT.search(plain(cause)))


def means_no_event(code: str) -> bool:
    """Whether a code is a mark for a missing value, or a word for those who have not left."""
    return bool(code) and bool(_NO_EVENT.fullmatch(code.casefold()))
