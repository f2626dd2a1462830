"""The book's machinery. Notebooks use `Chapter` and `Report`; everything else is reached through the command line."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mesolib.book._pages import Chapter, Report

__all__ = ["Chapter", "Report"]


def __getattr__(name: str) -> Any:
    # The command line imports this package too, and has no use for matplotlib.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from mesolib.book import _pages

    return getattr(_pages, name)
