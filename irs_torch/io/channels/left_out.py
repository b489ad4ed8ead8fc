"""The account of a workspace: the arrays that were used, and the others that could matter."""

import re

from irs_torch.io.account import give_account
from irs_torch.io.channels.derived import stored_names
from irs_torch.io.channels.matching.layouts import Layout
from irs_torch.io.channels.matching.names import NO_LINK, links_named
from irs_torch.io.channels.readings import Reading
from irs_torch.io.channels.recorded import is_result, is_setting
from irs_torch.io.readers.variables import Variable, Variables
from irs_torch.words import counted

_MOST_LISTED = 6
_LOSS = re.compile(r"(?i:loss|gain|atten|shadow|large_?scale|(\b|_)(pl(?!ot|a)|beta))")
_REMEDIES = {
    "link": "If that is another surface or more users, join it, as in G+G2 or Hr&Ht:user,element",
    "gain": "If that is a path loss, scale its link, as in Hd*a, Hd*sqrt(gain) or Hd*db(-loss)",
}


def account_for(layout: Layout, variables: Variables, reading: Reading) -> None:
    delays = re.split("[,+]", layout.options.delays or "")
    names = [*layout.names, *(it.name for name in delays for it in variables.find(name.strip()))]
    used = {stored for name in names for stored in stored_names(name, variables)}
    spare = [it for it in variables.arrays.values() if it.name not in used]
    roles = [(it, _role(it, layout, variables)) for it in spare]
    left_out = [
        f"{_listed(found)}. {remedy}"
        for role, remedy in _REMEDIES.items()
        if (found := [it for it, its in roles if its == role])
    ]
    sources = [f"{link}: {source}" for link, source in reading.links.items()]
    give_account(variables.path, sources, left_out, is_described=True)


def _role(variable: Variable, layout: Layout, variables: Variables) -> str | None:
    """What an array that was not used could be, unless it is a count, a setting or a result."""
    name, array = variable.name, variable.array
    hinted = set(links_named(name, variables))
    declined = {it for it, text in layout.options.named_links.items() if text.lower() == NO_LINK}
    if not array.size or is_result(name) or (hinted and hinted <= declined):
        return None
    if variable.is_complex:
        return "link" if array.size > 1 or hinted else None
    if _LOSS.search(name):
        return "gain"
    if is_setting(name) or (array.size == 1 and (not hinted or array.item() % 1 == 0)):
        return None
    lengths = {length for view in layout.views.values() for length in view.shape}
    is_numbering = not variable.is_matrix and (array.flat[1:] == array.flat[:-1] + 1).all()
    if not hinted and (is_numbering or not set(array.squeeze().shape) <= lengths):
        return None
    return "link" if variable.is_matrix and (hinted or "direct" not in layout.views) else "gain"


def _listed(found: list[Variable]) -> str:
    more = len(found) - _MOST_LISTED
    rest = f" and {counted(more, 'other')}" if more > 0 else ""
    return ", ".join(map(str, found[:_MOST_LISTED])) + rest
