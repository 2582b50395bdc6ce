"""The licence of weights that descend from other weights."""

import re

UNSPECIFIED = "unspecified"
_JOINER = " AND "  # as in an SPDX expression
_PERMISSIVE = ("APACHE-2.0", "MIT", "BSD-2-CLAUSE", "BSD-3-CLAUSE")
_CREATIVE_COMMONS = re.compile(r"CC-(BY(?:-NC)?(?:-SA|-ND)?)(?:-\d\.\d)?")


def strictest(*licences: str) -> str:
    """Each licence gives way to one that has all of its terms and more. The rest are joined by AND.

    So a licence whose terms are not known here is never dropped.
    """
    names: dict[str, str] = {}
    for name in (name.strip() for each in licences for name in each.split(_JOINER)):
        if name and name.lower() != UNSPECIFIED:
            names.setdefault("-".join(name.upper().split()), name)
    terms = {key: _terms(key) for key in names}
    kept = (key for key in names if not any(terms[key] < other for other in terms.values()))
    return _JOINER.join(names[key] for key in kept) or UNSPECIFIED


def _terms(key: str) -> set[str]:
    """By Creative Commons' names: BY attribution, NC non-commercial, SA share-alike, ND."""
    if key in ("CC0", "CC0-1.0", "UNLICENSE"):
        return set()
    if key in _PERMISSIVE:
        return {"BY"}
    known = _CREATIVE_COMMONS.fullmatch(key)
    return set(known[1].split("-")) if known else {f"those of {key}"}
