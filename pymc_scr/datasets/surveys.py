"""Each real survey, from its authors' R objects to a `Dataset`."""

import numpy as np
import pandas as pd

from pymc_scr._support import check_choice
from pymc_scr.data.operation import usage_table
from pymc_scr.data.space import StateSpace
from pymc_scr.data.survey import Survey
from pymc_scr.data.tags import Tag
from pymc_scr.datasets.sources import Dataset, fetch
from pymc_scr.readers import rfiles
from pymc_scr.readers.arrays import read_array
from pymc_scr.readers.assemble import detector_table, stack_sessions
from pymc_scr.readers.rfiles import RNode
from pymc_scr.readers.secr_objects import capthist_survey, mask_table, trap_tables

VAN_DAM_BATES = (
    "Analysis: van Dam-Bates et al. (2024), A flexible framework for spatial capture-recapture "
    "with unknown identities, Biometrics."
)
_AUGUSTINE = (
    "Analysis: Augustine et al. (2018), Spatial capture-recapture with partial identity: an "
    "application to camera traps, Annals of Applied Statistics."
)
SECR = "Distributed in the R package secr, by M. G. Efford."
_SEX = {"M": "male", "F": "female", "m": "male", "f": "female"}


def load(name: str) -> dict[str, RNode]:
    return rfiles.load(fetch(name))


def fisher() -> Dataset:
    """Load fisher at 64 cameras in Alberta over 64 days: no identities, but some sex and collars.

    The 14 collared animals are the survey's individuals. For the models without collars, remove
    them with ``survey.replace(individuals=None)``.

    Returns
    -------
    Dataset
        A count survey in kilometres. Its ``arguments`` are the sex-and-collar model's marks and
        links, for `latent_id_model`.
    """
    data = load("FisherData.Rda")["fisher.data"].value
    day_one = pd.Timestamp("2016-01-01").timestamp() / 86400  # times are taken as UTC
    events, collars = data["observations"], data["collarInfo"]
    days = events["DateTime"].to_numpy(float) / 86400 - day_one
    detections = pd.DataFrame(
        {
            "detector": events["TrapNumber"].to_numpy(int),
            "occasion": np.floor(days).astype(int) + 1,
            "sex": np.array([None, "male", "female"])[events["sex"].to_numpy(int)],
            "collar": np.array([None, "collared", "uncollared"])[events["collar"].to_numpy(int)],
        }
    )[(days >= 0) & (days < 64)].reset_index(drop=True)
    animals = pd.DataFrame(
        {"individual": collars["FisherID"].map(str), "sex": collars["Sex"].map(_SEX).map(str)}
    )
    # A collar counts from the day after it was fitted to the day on which it came off.
    wearers = animals.assign(
        first_occasion=collars["Start"] - day_one + 2, last_occasion=collars["Finish"] - day_one + 1
    )
    collar = Tag("collar", wearers, present="collared", absent="uncollared")
    # As in the authors' analysis, M02 made none of the detections after day 25.
    gone = [("M02", row) for row in detections.index[detections["occasion"] > 25]]
    cameras = detector_table(data["traps"])
    survey = Survey(detections, cameras, "count", individuals=animals, n_occasions=64, units="km")
    citation = f"Survey: Burgar et al. (2018), and Stewart et al. (2017, 2019). {VAN_DAM_BATES}"
    arguments = {"marks": ["sex", collar], "cannot_link": gone}
    return Dataset(survey, StateSpace.rectangle(survey, 6), citation, arguments)


def _flanks(name: str, credit: str) -> Dataset:
    """Read a survey of the SPIM package, whose arrays all start with the complete animals."""
    data = load(f"{name}data.RData")[f"{name}data"].value
    n_complete, parts = len(data["IDknown"]), []
    names = [f"C{at + 1}" for at in range(n_complete)]
    for layer, flank in enumerate(("both", "left", "right")):
        partial = [f"{flank[0].upper()}{at + 1}" for at in range(n_complete, len(data[flank]))]
        animal, k, j = np.nonzero(data[flank][:, layer])
        labels = np.array(names[:n_complete] + partial)[animal]
        columns = {"individual": labels, "flank": flank, "detector": j + 1, "occasion": k + 1}
        parts.append(pd.DataFrame(columns))
        names += partial
    complete = np.arange(len(names)) < n_complete
    individuals = pd.DataFrame({"individual": names, "complete": complete})
    if "sex" in data:
        individuals["sex"] = [_SEX.get(sex) for sex in data["sex"]]
    detectors = detector_table(data["X"]).assign(cameras=data["X"]["cams"].to_numpy())
    running = data["tf"]
    usage = usage_table(detectors["detector"], running, "cameras") if running.ndim == 2 else None
    survey = Survey(
        pd.concat(parts, ignore_index=True),
        detectors,
        "flank",
        usage=usage,
        individuals=individuals,
        n_occasions=data["K"][0],
        units="km",
    )
    space = StateSpace.polygon(np.asarray(data["vertices"]), survey=survey)
    return Dataset(survey, space, f"{credit} {_AUGUSTINE}")


def ocelot() -> Dataset:
    """Load ocelots' flanks at 26 two-camera stations in Belize over 98 days, with sex.

    Returns
    -------
    Dataset
        A flank survey in kilometres.
    """
    return _flanks("ocelot", "Survey: M. J. Kelly and colleagues, Rio Bravo, 2014.")


def bobcat() -> Dataset:
    """Load bobcats' flanks at 30 single cameras in California over 187 days.

    The public file has 90 of the paper's 109 captures, and no record of effort.

    Returns
    -------
    Dataset
        A flank survey in kilometres, in which 15 animals are complete.
    """
    return _flanks("bobcat", "Survey: Alonso et al. (2015).")


def parula() -> Dataset:
    """Load unmarked northern parulas at 105 points in Maryland on 3 visits.

    The counts total 113, which is half of what the book's text says.

    Returns
    -------
    Dataset
        A count survey in metres, with no identities.
    """
    data = load("nopa.rda")["nopa"].value
    detectors = detector_table(data["X"], data["n"]["dim_0"].to_numpy())
    counts = np.asarray(data["n"])
    survey = read_array(counts, detectors, "count", dims=("detector", "occasion"), units="m")
    citation = (
        "Collected by Deanna Dawson. Chandler and Royle (2013), Annals of Applied Statistics "
        "7:936-954; Royle, Chandler, Sollmann and Gardner (2014), Spatial Capture-Recapture."
    )
    return Dataset(survey, StateSpace.rectangle(survey, 250), citation)


def raccoon() -> Dataset:
    """Load raccoons at 20 cameras on an island in North Carolina: 104 are tagged, 38 with fixes.

    Returns
    -------
    Dataset
        A count survey in kilometres, with effort in weeks. Its ``tables`` are the ``"fixes"``, and
        the pictures of ``"tagged"`` animals by occasion: those that could not be identified survive
        only as totals there. Its ``arguments`` make the tag a class that only the known animals
        have, so that `lam0` can allow for that loss.
    """
    data = load("ch15racdata.rda")["racdata"].value
    names = np.array([f"R{at + 1:03}" for at in range(len(data["y"]))])
    animal, j, k = np.nonzero(data["y"])
    tagged = {"individual": names[animal], "detector": j + 1, "occasion": k + 1, "tag": "yes"}
    j, k = np.nonzero(untagged := data["n"] - data["y"].sum(axis=0))
    plain = {"detector": j + 1, "occasion": k + 1, "tag": "no"}
    parts = (
        pd.DataFrame(rows).assign(count=n[n > 0])
        for rows, n in ((tagged, data["y"]), (plain, untagged))
    )
    detectors = detector_table(data["X"])
    survey = Survey(
        pd.concat(parts, ignore_index=True),
        detectors,
        "count",
        usage=usage_table(detectors["detector"], data["Eff"][0], "effort"),
        individuals=pd.DataFrame({"individual": names, "known": True, "tag": "yes"}),
        units="km",
    )
    fixes = pd.concat(
        pd.DataFrame(np.asarray(xy), columns=["x", "y"]).assign(individual=name)
        for name, xy in zip(names[data["telID"][: len(names)] == "TRUE"], data["locs"], strict=True)
    )
    totals = {"identified": data["mi"], "unidentified": data["mall"] - data["mi"]}
    shore = np.asarray(data["SSp"].polygons[0].Polygons[0].coords) / 1000
    return Dataset(
        survey,
        StateSpace.polygon(shore, survey=survey),
        "Sollmann, Gardner, Parsons, Stocking, McClintock, Simons, Pollock and O'Connell (2013), "
        "Ecology 94:553.",
        {"marks": {"tag": ["no", "yes"]}, "proportions": {"tag": [1 - 1e-9, 1e-9]}},
        {
            "fixes": fixes[["individual", "x", "y"]].reset_index(drop=True),
            "tagged": pd.DataFrame(totals, pd.RangeIndex(1, 7, name="occasion")).astype(int),
        },
    )


def _capthist(node: RNode, kind: str, session: str | None = None) -> Survey:
    """secr's capture histories, with sex spelled out beside each detection."""
    survey = capthist_survey({session: node} if session else node.named, kind)
    detections, listed = survey.detections, survey.individuals
    if listed is not None:
        sexes = listed.assign(sex=listed["sex"].astype(object).map(_SEX))
        detections = detections.merge(sexes, "left", ["session", "individual"])
    return survey.replace(detections=detections, individuals=None)


def stoat() -> Dataset:
    """Load stoats at 94 hair tubes in New Zealand over 7 days.

    Returns
    -------
    Dataset
        A proximity survey in metres.
    """
    survey = _capthist(load("stoatDNA.RData")["stoatCH"], "proximity", "MatakitakiStoats")
    citation = (
        f"Collected by A. E. Byrom. Efford, Borchers and Byrom (2009); "
        f"Gleeson et al. (2010). {SECR}"
    )
    return Dataset(survey, StateSpace.buffer(survey, 1000), citation)


def blackbear() -> Dataset:
    """Load black bears at 65 hair snags in the Great Smoky Mountains over 10 weeks, with sex.

    Returns
    -------
    Dataset
        A proximity survey in metres.
    """
    objects = load("blackbear.RData")
    survey = _capthist(objects["blackbearCH"], "proximity", "2003")
    citation = (
        "From J. Laufenberg, F. van Manen and J. Clark. Settlage et al. (2008); Laufenberg et al. "
        f"(2013). {SECR}"
    )
    space = StateSpace.buffer(survey, 6000, within=objects["GSM"].value[0])
    return Dataset(survey, space, citation)


def ovenbird() -> Dataset:
    """Load ovenbirds in 44 mist nets in Maryland in five years, with sex and one death.

    Returns
    -------
    Dataset
        A multi-catch survey in metres, with a session for each year.
    """
    survey = _capthist(load("ovenbird.RData")["ovenCH"], "multi")
    citation = f"Collected by D. K. Dawson and M. G. Efford. Dawson and Efford (2009). {SECR}"
    return Dataset(survey, StateSpace.buffer(survey, 300), citation)


def housemouse() -> Dataset:
    """Load house mice in 100 traps in a California marsh, at the five morning checks.

    Returns
    -------
    Dataset
        A survey in metres, with sex and age. The traps are taken as multi-catch.
    """
    survey = _capthist(load("housemouse.RData")["housemouse"], "multi", "1")
    rows = survey.detections.query("occasion % 2 == 1").eval("occasion = (occasion + 1) // 2")
    survey = survey.replace(detections=rows.reset_index(drop=True), n_occasions=5)
    citation = f"Collected by H. N. Coulombe in 1962. Otis et al. (1978). {SECR}"
    arguments = {"detection": "hazard_exponential"}
    return Dataset(survey, StateSpace.buffer(survey, 25), citation, arguments)


def snow_leopard(site: str | None = None) -> Dataset:
    """Load snow leopards at cameras in Mongolia, with ``occupancy`` as a covariate of density.

    The species is threatened and the coordinates may be the true ones, so publish neither them nor
    a saved fit.

    Parameters
    ----------
    site : {"Munkhkhairkhan", "Tost"}, optional
        The site to load, as the paper fits one at a time. By default they are two sessions.

    Returns
    -------
    Dataset
        A count survey in metres. With both sites, each has its own state space.
    """
    sites = ("Munkhkhairkhan", "Tost")
    check_choice("site", site, (None, *sites))
    captures = pd.read_csv(fetch("captures.csv"))
    captures.columns = pd.Index(["session", "individual", "occasion", "detector"])
    captures["session"] = np.array(sites)[captures["session"] - 1]
    traps, masks = (load(f"{name}.rds")[name].elements for name in ("traps", "mesh"))
    detectors, spaces = {}, {}
    for name, own, mask in zip(sites, traps, masks, strict=True):
        if site in (None, name):
            table, usage = trap_tables(own, 1)
            detectors[name] = table.assign(effort=usage["effort"].to_numpy())
            cells = mask_table(mask).rename(columns={"value": "occupancy"})
            spaces[name] = StateSpace.mask(cells[["x", "y", "occupancy"]], spacing=1000)
    captures = captures[captures["session"].isin(spaces)].reset_index(drop=True)
    citation = (
        "WWF-Mongolia, the Snow Leopard Conservation Foundation and the Snow Leopard Trust. Kodi "
        "et al. (2024), Methods in Ecology and Evolution 15:1060."
    )
    survey = Survey(captures, stack_sessions(detectors), "count", units="m")
    return Dataset(survey, spaces[site] if site else spaces, citation, {"density": "~ occupancy"})
