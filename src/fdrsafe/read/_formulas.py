"""Formulas and their terms, as text. Parsing evaluates nothing."""

import ast
import re
from collections.abc import Iterable
from typing import Any

from ._study import Contrast

_NO_BARS = "Write it as '~ batch + condition', and name the subjects of repeated measures with `sample_key`."
#: The two ways to write a column whose name has spaces or signs.
_QUOTED = re.compile(r"""`([^`]+)`|\bQ\(["']([^"']+)["']\)""")


def formula_terms(design: str) -> dict[str, frozenset[str]]:
    """Each term of a formula, with the columns that it uses."""
    if not isinstance(design, str):
        raise TypeError(f'`design` must be a formula, such as "~ batch + strain * time", not {type(design).__name__}.')
    return {term_name(term): frozenset(_columns(term.factors)) for term in _parse(design, "design") if term.degree}


def transformed(design: str) -> dict[str, bool]:
    """The columns that a formula passes to a function, and whether that needs numbers, as all but `C` do."""
    found: dict[str, bool] = {}
    for factor in (factor for term in _parse(design, "design") for factor in term.factors):
        if factor.eval_method.value == "python" and not _QUOTED.fullmatch(factor.expr):
            # Text in a call is a level, as in I(dose == "10").
            of_levels = re.search(r"""^C\(|[=!]= *['"]|\.(isin|map|astype|str|cat)\b""", factor.expr)
            found |= {name: found.get(name, False) or not of_levels for name in _columns([factor])}
    return found


def read_term(text: str) -> Contrast:
    """A contrast that is one term of a formula."""
    if len(terms := [term for term in _parse(text, "contrast") if term.degree]) != 1:
        raise ValueError(
            f"`contrast` must be a column of obs or one term, such as 'strain:time', but {text!r} is neither. Give the "
            "whole formula as `design`, and several contrasts as a dict."
        )
    (term,) = terms
    is_plain = all(factor.eval_method.value == "lookup" for factor in term.factors)
    return Contrast(text, tuple(_columns(term.factors)), written=text, term="" if is_plain else term_name(term))


def crossed(sets: Iterable[tuple[str, ...]]) -> str | None:
    """The formula in which each of these sets of columns interacts fully; None if none has several."""
    products = ["*".join(f"`{name}`" for name in names) for names in dict.fromkeys(sets) if len(names) > 1]
    return "~ " + " + ".join(products) if products else None


def term_name(term: Any) -> str:
    """The same in whichever order its factors are written."""
    return ":".join(sorted(factor.expr for factor in term.factors))


def _parse(text: str, option: str) -> Any:
    from formulaic import Formula, SimpleFormula
    from formulaic.errors import FormulaicError

    try:
        parsed = Formula(text)
    except (FormulaicError, SyntaxError) as error:
        way_out = _NO_BARS if "|" in text else str(error).splitlines()[0]
        raise ValueError(f"`{option}` is neither a column of obs nor a formula: {text!r}. {way_out}") from None
    if not isinstance(parsed, SimpleFormula):
        raise ValueError(f"`{option}` has a left-hand side or several parts: {text!r}. {_NO_BARS}")
    return parsed


def _columns(factors: Iterable[Any]) -> list[str]:
    """The names in a term that are neither functions nor formulaic's own. Its own list misses those of splines."""
    from formulaic.transforms import TRANSFORMS

    found = []
    for factor in factors:
        if factor.eval_method.value != "python":
            found += [factor.expr] * (factor.eval_method.value == "lookup")
            continue
        found += ["".join(each) for each in _QUOTED.findall(factor.expr)]
        nodes = list(ast.walk(ast.parse(_QUOTED.sub("(0)", factor.expr), mode="eval")))
        called = {id(node.func) for node in nodes if isinstance(node, ast.Call)}
        names = (node.id for node in nodes if isinstance(node, ast.Name) and id(node) not in called)
        found += [name for name in names if name not in TRANSFORMS]
    return list(dict.fromkeys(found))
