"""Signal equations, fields and k-space, one submodule a subject."""

from mesolib import _lazy

__getattr__, __dir__ = _lazy.submodules(__name__)
