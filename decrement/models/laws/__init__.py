"""Laws of mortality, behind the one interface of `Law`.

A law is a class with a `NAME`, in any module of this folder. A study can name it once that is in
`LawName`, in `config/graduate.py`.
"""

from importlib import import_module
from pkgutil import iter_modules

from decrement.models.laws.law import Law

LAWS: dict[str, type[Law]] = {
    each.NAME: each
    for module in iter_modules(__path__)
    for each in vars(import_module(f"{__name__}.{module.name}")).values()
    if isinstance(each, type) and issubclass(each, Law) and "NAME" in vars(each)
}
