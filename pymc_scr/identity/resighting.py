"""Notice a mark-resight study that is modelled as if any animal could be labelled."""

from pymc_scr._support import warn
from pymc_scr.data.spelling import find_column
from pymc_scr.identity.account import Account
from pymc_scr.identity.fragments import Fragment
from pymc_scr.spec.survey import SurveySpec


def warn_of_missing_tags(account: Account, fragments: list[Fragment]) -> None:
    """Warn of a survey that ignores another's tag, or whose labels all come from marks."""
    surveys = [one for one in account.claims if isinstance(one.source, SurveySpec)]
    columns = {column for one in surveys for own in one.tagged.values() for column in own}
    for claims in (one for one in surveys if one.source.identity in ("partial", "thinned")):
        source = claims.source
        loose = [f for f in fragments if f.label is None and f.rows_of(source.index)]
        for column in sorted(columns - {tag.column for tag in getattr(source, "tags", ())}):
            if loose and find_column(source.tables["detections"], column):
                warn(
                    f"The detections of {source.title!r} have the column {column!r} of another "
                    "survey's Tag, and it is not used. Give this survey the Tag too."
                )
        if loose and _only_known_are_labelled(account, source.index, fragments, loose):
            warn(
                f"Only animals known beforehand or from other surveys have labels in "
                f"{source.title!r}, and no detection is recorded as being of another. The model "
                "assumes that labels are missing at random, so it will give the unlabelled "
                "detections to those animals and underestimate N. For mark-resight, say which "
                "detections showed a mark and which showed none, with scr.Tag."
            )


def _only_known_are_labelled(
    account: Account, source: int, fragments: list[Fragment], loose: list[Fragment]
) -> bool:
    """Whether a source labels only animals known otherwise, which may own all that is `loose`."""
    claims = account.claims
    known = {key for one in claims for key in (*one.marked, *one.collared)}
    known |= {key for one in claims if one is not claims[source] for key in one.histories}
    if not claims[source].histories or claims[source].histories.keys() - known:
        return False
    catalogue = claims[source].source.catalogue
    nameable = claims[source].tagged or known
    animals = [f for f in fragments if f.key and f.key in nameable and f.key.catalogue == catalogue]

    def could_own(a: Fragment, f: Fragment) -> bool:
        alike = ((a.marks == f.marks) | (a.marks < 0) | (f.marks < 0)).all()
        return bool(a.session == f.session and alike and (a.anchor < 0 or f.may_be(a.label)))

    return all(
        not (f.readings or f.sightings) and any(could_own(a, f) for a in animals) for f in loose
    )
