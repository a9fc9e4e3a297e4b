"""Messages with Python's options spelled as the command's flags."""

import re
import shlex
from functools import partial
from typing import get_args

from .._settings import Method
from ._flags import COLUMNS, FOR_ANNDATA, flag

_OPTIONS = "|".join(
    [*COLUMNS, *FOR_ANNDATA, "key_added|null|method|df|min_effect|share|trust|log_base|overwrite|var_columns"]
)
#: In a message: a call, an option with its value, or an option alone.
_PYTHON = re.compile(
    rf"\w\([^()]*\)|`?\b(?P<name>{_OPTIONS})=(?P<value>'[^']*'|\"[^\"]*\"|\w+(\.\d+)?)`?|`(?P<alone>{_OPTIONS})`"
)
#: Advice on the forms of `contrast`, each of which has a flag of its own.
_FORMS = {
    "two conditions as `contrast`": "two conditions as --conditions",
    "contrasts as a dict": "contrasts as --contrasts",
}


def one_line(message: object, contrast: str = "contrast") -> str:
    """Calls in Python stay as they are. `contrast` is the option that the user gave the contrast with."""
    line = re.sub(r"fdrsafe\.tl\.compare\b(?!\()", "fdrsafe with --compare", " ".join(str(message).split()))
    for words, ours in _FORMS.items():
        line = line.replace(words, ours)
    return _PYTHON.sub(partial(_as_flag, {"contrast": contrast, "overwrite": "overwrite_columns"}), line)


def _as_flag(renamed: dict[str, str], match: re.Match[str]) -> str:
    name, value = match["name"] or match["alone"], (match["value"] or "").strip("\"'")
    # scanpy has a `method` too.
    if name is None or (name == "method" and value not in ("", *get_args(Method))):
        return match[0]
    if name in ("trust", "share", "var_columns") and value == "False":
        return flag(f"no_{name}")
    option = flag(renamed.get(name, name))
    if match["value"] in (None, "True"):
        return option
    return f"{option} {'none' if match['value'] == 'False' else shlex.quote(value)}"
