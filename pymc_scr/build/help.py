"""The text that the factories' docstrings share."""

import inspect

from pymc_scr._docstrings import Documented, shared_arguments
from pymc_scr.data.options import READING_ARGUMENTS

POPULATION_ARGUMENTS = """
density : parameter, optional
    Animals per squared coordinate unit, so that N is Poisson. A vector is by cell of the state
    space, and a formula may use the cells' covariates.
psi : parameter or pair of float, optional
    In place of `density`: the chance that each of the `M` slots holds an animal, so that N is
    Binomial(M, psi). A pair of bounds makes it uniform between them. It needs the latent method.
M : int, optional
    The number of slots that store animals, which only the latent method has. The default is well
    above a rough guess at N. Without `psi` it has no effect on the posterior unless N reaches it,
    which draws a warning.
proportions : mapping, optional
    For each mark, the proportions of its classes or a prior on them. The default is a flat
    Dirichlet. For a continuous trait, a mapping with its ``"mean"`` and ``"sd"``.
"""

_FACTORY_ARGUMENTS = """
space : StateSpace, mapping or population
    Where the animals' activity centres may lie; a mapping with one for each session; or what
    `population` yields. A population has its own `density`, `psi`, `M` and `proportions`, and a
    `method` that is given here must be the one that it uses.
method : {"latent"}, optional
    This model always samples its animals, which is the ``"latent"`` (or ``"augmented"``) method.
grid : float, optional
    The spacing of the marginal method's integration. By default it is the state space's, if you set
    that, and is otherwise chosen from the recaptures.
observation : {"poisson", "negbin"}, default "poisson"
    The distribution of an animal's count at a detector on an occasion, in a survey of counts.
alpha : parameter, optional
    With ``observation="negbin"``, a count of mean ``mu`` has the variance ``mu + mu**2 / alpha``.
behaviour : {"local", "global"}, optional
    After an animal's true first capture, identified or not, its hazard changes: at that detector,
    or at all of them.
response : parameter, optional
    With `behaviour`, the factor by which the hazard changes.
detection : str, default "hazard_halfnormal"
    The detection function: ``"hazard_halfnormal"`` or ``"hazard_exponential"``, which take `lam0`;
    or ``"halfnormal"``, ``"exponential"`` or ``"hazard_rate"``, which take `g0`.
lam0 : parameter, optional
    The hazard of detection per unit of effort, at distance zero.
g0 : parameter, optional
    The probability of detection with one unit of effort, at distance zero.
sigma : parameter, optional
    The scale of the detection function, in coordinate units.
shape : parameter, optional
    The exponent of ``detection="hazard_rate"``.
hazard : array or tensor, optional
    Your own hazard per unit of effort, by cell and detector, in place of the detection function.
distance : array or tensor, optional
    Your own distances by cell and detector, in place of straight lines. See `least_cost`.
reach : float, optional
    With `hazard` or `distance`, a cell and a detector further apart than this count as never
    detecting. By default all pairs are used if they are few, or else those within twice the buffer.
marks : list or mapping, optional
    Columns that put animals into classes, such as ``["sex"]``, or a mapping from each to its
    classes. A mark that a parameter varies by need not be listed. A `Classifier` goes here too; so
    does a `Tag`, except for calls; and so do `Genotypes`, in `latent_id_model` and
    `random_thinning_model`.
misread : mapping, optional
    For each mark whose column in the detections may be wrong: the chance of that, evenly over the
    other classes, as a number, a prior or a tensor; or a table of true (rows) by seen classes. For
    a `Tag`'s column, it is the chance that a tag is overlooked, or such a table.
catalogue : str, optional
    In a `population`, a label is one animal in all the surveys of a catalogue. Name another
    catalogue for labels that cannot be compared with those, such as genotypes beside photographs.
name : str, optional
    Keeps the variables apart as ``name::sigma``, so that one model can hold several surveys.
"""

_PASSAGES = {
    "{parameters}": """\
Each *parameter* below takes None (the default prior, see `priors`), a number (fixed), a prior such
as ``pm.LogNormal.dist(0, 1)``, a tensor of the enclosing model, a formula such as ``"~ sex"``, a
`varying`, or an object with ``create_variable``.""",
    "{returns}": """\
Returns
-------
Model
    The model in context, with this survey added, or else a new one. Fit it with ``pm.sample``.""",
    "{notation}": r"""Activity centres :math:`s` are a Poisson process with the intensity
:math:`D(s)`, which is `density`. An animal's hazard at detector :math:`j` on occasion :math:`k` is
:math:`x_{jk}(s)`: by default the effort times :math:`\lambda_0 \exp(-d_j^2 / 2\sigma^2)`, and for a
detection function that is a probability :math:`g`, the effort times :math:`-\log(1 - g)`. Its sum
over detectors and occasions is :math:`H(s)`.""",
}


def factory_help(function: Documented) -> Documented:
    """Fill in a factory's shared arguments, and the passages that its docstring names in braces."""
    text = inspect.getdoc(function) or ""
    for name, passage in _PASSAGES.items():
        text = text.replace(name, passage)
    function.__doc__ = text
    return shared_arguments(READING_ARGUMENTS, POPULATION_ARGUMENTS, _FACTORY_ARGUMENTS)(function)
