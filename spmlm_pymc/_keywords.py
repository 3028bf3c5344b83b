"""An unknown keyword gets an `InputError` with the nearest right one, from every public function, method and class."""

import inspect
import re
from collections.abc import Callable, Collection, Iterable
from difflib import get_close_matches
from functools import wraps
from typing import Any, TypeVar

from spmlm_pymc._foreign_keywords import advice_on, synonyms_of
from spmlm_pymc._messages import InputError

Public = TypeVar("Public", bound=Callable[..., Any])


def checks_keywords(public: Public) -> Public:
    """Decorate a function, or a class's constructor and public methods. Signatures and docstrings stay as they are.

    The names of the package itself need no decorator, as they pass through `exported`.
    """
    if not isinstance(public, type):
        return _checked(public, public.__qualname__)
    for name in dir(public):
        member = inspect.getattr_static(public, name)
        function = member.__func__ if isinstance(member, classmethod) else member
        if inspect.isfunction(function) and (name == "__init__" or not name.startswith("_")):
            made = _checked(function, public.__name__ if name == "__init__" else name)
            setattr(public, name, classmethod(made) if isinstance(member, classmethod) else made)
    return public


def exported(public: Any) -> Any:
    """A function or class as the package gives it out. Of a class, only the constructor is taken to be public."""
    if isinstance(public, type):
        if inspect.isfunction(constructor := inspect.getattr_static(public, "__init__")):
            public.__init__ = _checked(constructor, public.__name__)  # type: ignore[misc]
        if isinstance(maker := vars(public).get("__new__"), staticmethod):  # which Python calls first
            public.__new__ = staticmethod(_checked(maker.__func__, public.__name__))  # type: ignore[method-assign]
        return public
    if (checked := _checked(public, public.__name__)) is not public:
        checked.__module__ = __package__  # where pickle must look for it
    return checked


def unknown_keyword(owner: str, keyword: str, choices: Iterable[str], complete: bool = True) -> InputError:
    """The error for a keyword that `owner` does not take. `complete` says that the choices are all that it takes."""
    names = [name for name in dict.fromkeys(choices) if not name.startswith("_")]
    hint = advice_on(keyword, names)
    if hint is None and (nearest := _nearest(keyword, names)):
        hint = f"Did you mean {nearest!r}?"
    takes = f"It takes {', '.join(names) or 'no arguments'}{'' if complete else ', and the others that help() shows'}."
    error = InputError(" ".join(filter(None, [f"{owner}() has no keyword {keyword!r}.", hint, takes])))
    vars(error)["unknown_keyword"] = keyword, names  # for a caller that passed its **options on
    return error


def _nearest(keyword: str, names: Collection[str]) -> str | None:
    """Our word for another program's, or else a name that is spelled much alike, or of which the keyword is a part."""
    folded = keyword.casefold().replace(".", "_")
    parts = [name for name in names if folded in name.split("_") or name in folded.split("_")]
    found = [*synonyms_of(keyword), *get_close_matches(folded, names, n=1, cutoff=0.65), *parts]
    return next((name for name in found if name in names), None)


def _checked(function: Any, owner: str) -> Any:
    if getattr(function, "checks_keywords_of", None) == owner:
        return function
    if hasattr(function, "checks_keywords_of"):  # a constructor, inherited under another name
        function = function.__wrapped__
    parameters = inspect.signature(function).parameters.values()
    named = [one.name for one in parameters if one.kind in (one.POSITIONAL_OR_KEYWORD, one.KEYWORD_ONLY)]
    names = [name for name in named if name not in ("self", "cls")]
    passes_on = any(one.kind is one.VAR_KEYWORD for one in parameters)

    @wraps(function)
    def checked(*args: Any, **keywords: Any) -> Any:
        others = [keyword for keyword in keywords if keyword not in named]
        if others and not passes_on:
            raise unknown_keyword(owner, others[0], names)
        try:
            return function(*args, **keywords)
        except (InputError, TypeError) as error:
            keyword, further = _refused(error, others)
            if keyword in others:
                raise unknown_keyword(owner, keyword, [*names, *further], complete=bool(further)) from None
            raise

    vars(checked)["checks_keywords_of"] = owner
    return checked


def _refused(error: Exception, passed_on: list[str]) -> tuple[str, list[str]]:
    """The keyword, if any, that an error is about, and the keywords of the function to which it was passed."""
    if isinstance(error, InputError):
        return vars(error).get("unknown_keyword", ("", []))
    if unexpected := re.search(r"unexpected keyword argument '([^']+)'", str(error)):
        return unexpected[1], []
    if missing := re.search(r"missing \d+ required .*", str(error)):  # a required name may be the misspelled one
        required = re.findall(r"'(\w+)'", missing[0])
        return next((keyword for keyword in passed_on if _nearest(keyword, required)), ""), []
    return "", []
