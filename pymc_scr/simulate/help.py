"""The text that the simulators' docstrings share."""

from pymc_scr._docstrings import shared_arguments

_ARGUMENTS = """
design : Survey
    The detectors, effort and sessions to use, as from `grid`. Its detections are ignored.
space : StateSpace, mapping or Truth
    The state space, or one for each session; or a `Truth`, to survey its animals again.
alpha : float, optional
    Makes counts negative binomial, with variance ``mu + mu**2 / alpha``, in place of Poisson.
behaviour : {"local", "global"}, optional
    Whether a first capture changes an animal's hazard at that detector, or at all of them.
response : float, optional
    The factor by which it does. Give both `behaviour` and `response`, or neither.
tag : Tag, optional
    A tag whose wearers in each session are that many random animals, or those of a `Truth` with
    their names. They are listed with their marks in the survey's individuals, and as ``known``
    unless an earlier survey may have caught them.
seed : int or numpy.random.Generator, optional
    Makes the result repeatable.
**common : keyword arguments
    The population, its detection and its marks. Any parameter may be `varying`. One of the
    survey's may also be a function of the table of animals, such as
    ``lambda animals: 0.2 * np.exp(0.5 * animals["weight"])``. If `space` is a `Truth`, leave out
    `density`, `N`, `marks` and `traits`.

    density : float or array, optional
        Animals per squared coordinate unit, so that N is Poisson. A vector is by cell.
    N : int, optional
        The exact number of animals in each session. With both, `density` only says where they
        are, and the `Truth` has it scaled to give `N`.
    detection : str, default "hazard_halfnormal"
        That or ``"hazard_exponential"``, with `lam0`; or ``"halfnormal"``, ``"exponential"`` or
        ``"hazard_rate"``, with `g0`.
    lam0, g0 : float
        The hazard, or the probability, of detection per unit of effort at distance zero.
    sigma, shape : float
        The detection function's scale in coordinate units, and the exponent of ``"hazard_rate"``.
    hazard, distance : array, optional
        One table by cell and detector: hazards per unit of effort, in place of the whole detection
        function; or distances, in place of straight lines.
    marks : mapping, optional
        Each mark's class proportions, such as ``{"sex": {"female": 0.6, "male": 0.4}}``. The
        classes of ``"h2"`` and ``"h3"`` are never seen.
    traits : mapping, optional
        Each continuous trait's mean and sd. One that is never seen makes a random effect.
    seen : float or mapping, default 1
        The chance that a detection shows a mark or a tag, or that an animal's trait is measured.
    misread : mapping, optional
        By mark or tag: the chance of a wrong reading (for a tag, of overlooking it), or a table of
        true (rows) by seen classes. A cue is read once, however many microphones hear it.
    catalogue : str, optional
        The name of a catalogue, in which the animals have other labels than their names.
    name : str, optional
        For one of several surveys: the prefix of its parameters in the `Truth`.
    seed : int or numpy.random.Generator, optional
        Makes the result repeatable.
"""
with_shared_help = shared_arguments(_ARGUMENTS)
