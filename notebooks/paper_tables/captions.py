"""What each printed table shows, in LaTeX. The numbers in a caption are those of its run."""

import math
from collections.abc import Iterable
from typing import Any

from .settings import Pointwise, Spectral

RULES = {
    "fd3": "finite differences with the source term",
    "fd2": "finite differences without the source term",
    "kinetic": "the kinetic rule",
}


def caption(table: str, settings: Pointwise | Spectral, columns: Iterable[str]) -> str:
    """The caption of a table that has these columns."""
    if isinstance(settings, Spectral):
        text = _spectral(table, settings)
    elif table in ("1", "2"):
        text = _mixed(table, settings)
    else:
        text = _pure(table, settings, [name[2:] for name in columns if name.startswith("F_")])
    if any(scheme.corners != "paper" for scheme in settings.schemes.values()):
        text += " The paper's treatment of corners is mended."
    return " ".join(text.split())


def _mixed(table: str, settings: Pointwise) -> str:
    alphas, schemes = _numbered(r"\alpha_#", settings.alphas.values()), settings.schemes
    problem = rf"""the mixed problem on $[-1,1]^2$, whose solution is $u=e^{{\alpha(x+y)}}$ with
        {alphas}. There are $N={_number(settings.paths)}$ paths from each of
        {_points(settings, settings.points)}."""
    if table == "1":
        return rf"""The Euler scheme on {problem} {_steps(schemes.values())} $e$ is the absolute
            error, and $\sigma/\sqrt N$ the standard error."""
    rules = {label.partition("_")[0]: scheme.rule for label, scheme in schemes.items()}
    named = _listed(f"${_symbol(label)}$ ({_rule(rule)})" for label, rule in rules.items())
    return rf"""The walk on spheres on {problem} Entries are the absolute errors of {named}.
        {_jumps(schemes.values())} Our standard error $\sigma/\sqrt N$ is the median of the row's
        {len(schemes)} runs."""


def _pure(table: str, settings: Pointwise, shown: list[str]) -> str:
    alphas, schemes = _numbered(r"\alpha_#", settings.alphas.values()), settings.schemes.values()
    problem = rf"""the pure Neumann problem on $[-1,1]^2$, whose solution is
        $u=e^{{\alpha(x+y)}}$ less its mean, with {alphas}. There are $N={_number(settings.paths)}$
        paths from each point, up to the horizon $T_0={_number(settings.horizon)}$."""
    if table in ("3", "4", "offset_euler"):
        method = f"The Euler scheme on {problem} {_steps(schemes)}"
    else:
        rules = _listed(dict.fromkeys(_rule(scheme.rule) for scheme in schemes))
        method = rf"""The walk on spheres on {problem} It leaves a wall by {rules}.
            {_jumps(schemes)} Our walks score the flux once more after $T_0$, a reading fitted to
            the paper's $\bar a$."""
    if table.startswith("offset"):
        size = rf"{settings.grid_order}\times{settings.grid_order}"
        return rf"""{method} The offset $\bar a$ is the mean of the errors on the ${size}$
            Chebyshev grid, and $\rho$ is their standard deviation."""
    return rf"""{method} $F$ is the estimate and $B=|F-u-\bar a|$ its error without the offset
        $\bar a$, at {_points(settings, shown)}."""


def _spectral(table: str, settings: Spectral) -> str:
    alpha, schemes = _number(settings.alpha), settings.schemes.values()
    samples = _numbered("Q_#", settings.samples.values(), "or")
    err1 = r"$\mathrm{err}_1$ is the largest error on the grid."
    err2 = r"""$\mathrm{err}_2$ is the largest error on the grid against $u$ less its mean over the
        samples."""
    method = {
        "7": rf"with exact centering, on the pure Neumann problem with $\alpha={alpha}$. {err1}",
        "8": rf"""centered on {samples} uniform samples, on the pure Neumann problem with
            $\alpha={alpha}$. {err1} {err2}""",
        "9": rf"""under the drift $({settings.beta[0]:g}x,{settings.beta[1]:g}y)$, with
            $\alpha={alpha}$, centered on {samples} positions of one path. {err2}""",
    }[table]
    steps = _numbered(r"\delta_#", (scheme.dt for scheme in schemes), "or")
    widths = _listed(dict.fromkeys(rf"$\xi={_number(scheme.width)}$" for scheme in schemes), "or")
    return rf"""The spectral method {method} The degree is
        {_numbered("N_#", settings.degrees.values(), "or")}, with
        {_numbered("M_#", settings.paths.values(), "or")} Euler walks from each node, steps {steps},
        {widths} and $T_0={_number(settings.horizon)}$. $\kappa$ is the condition number in the
        $\infty$-norm. Each of our values is the geometric mean of {settings.runs} runs."""


def _steps(schemes: Iterable[Any]) -> str:
    pairs = _numbered(r"(\delta_#,\xi_#)", ((scheme.dt, scheme.width) for scheme in schemes))
    return f"The step and the kernel's width are {pairs}."


def _jumps(schemes: Iterable[Any]) -> str:
    jumps = _numbered("h_#", dict.fromkeys(scheme.h for scheme in schemes), "or")
    layers = _listed(dict.fromkeys(f"${_number(scheme.layer)}$" for scheme in schemes), "or")
    return f"The jump is {jumps}, and the layer {layers}."


def _rule(rule: Any) -> str:
    return RULES.get(rule, f"the rule {rule}") if isinstance(rule, str) else "a rule of our own"


def _points(settings: Pointwise, names: Iterable[str]) -> str:
    return _listed(f"${_symbol(name)}={_number(settings.points[name])}$" for name in names)


def _symbol(name: str) -> str:
    return f"{name[0]}_{{{name[1:]}}}" if name[1:] else name


def _numbered(symbol: str, values: Iterable[Any], word: str = "and") -> str:
    """Equations for the symbol, whose # stands for the number of each value."""
    symbols = ((symbol.replace("#", f"{{{k}}}"), value) for k, value in enumerate(values, 1))
    return _listed((f"${name}={_number(value)}$" for name, value in symbols), word)


def _listed(items: Iterable[str], word: str = "and") -> str:
    texts = list(items)
    return f"{', '.join(texts[:-1])} {word} {texts[-1]}" if len(texts) > 1 else "".join(texts)


def _number(value: Any) -> str:
    if value is None:
        return r"\text{none}"
    if isinstance(value, tuple):
        return f"({','.join(map(_number, value))})"
    if value >= 10_000:
        return f"{value:,.0f}".replace(",", r"\,")
    if 0 < value < 1e-4:
        digits, exponent = f"{value:e}".split("e")
        return rf"{float(digits):g}\times10^{{{int(exponent)}}}".removeprefix(r"1\times")
    if value % 1 and math.isclose(3 * value, round(3 * value)):
        return f"{round(3 * value)}/3"
    return f"{value:g}"


WITH_PAPER = r"""Each line of ours stands above that of Maire and Tanr\'e (2013)."""
SOME_DIFFER = r"""A bold pair with a dagger ($\dagger$) disagrees: the paper's value is outside the
range that holds 99.73\% of our runs."""
ALL_AGREE = r"""No pair disagrees: each of the paper's values is in the range that holds 99.73\% of
our runs."""
REVISED = r"This is by the revised rule, which ranks $\kappa$ at $\delta_1$ among replicates."

TALLY = r"""How many of the paper's values agree with ours: by the rule that we fixed beforehand,
and by the rule as we revised it for $\kappa$ after seeing the results."""
SHARP = r"""What the sharp agreements test. An agreement is sharp if twice and half the paper's
value would both disagree."""
DIFFERENCES = r"""The paper's values that disagree with ours. Our value has its standard error, and
the range is that which the rule fixed beforehand gives to 99.73\% of fresh runs. The last column is
the verdict of the revised rule."""
CONCLUSIONS = r"""The paper's conclusions, by its sections, and our verdict on each. A claimed
effect is confirmed if we find it by more than three standard errors, and a claimed equality if it
holds to within three. We chose these tests after seeing the results. Those of section 5 are for
$\alpha=1$."""
COLUMNS = r"""Whole columns of the paper's Tables 7 to 9, ranked among replicates of our runs.
$z$ is the sum of the ranks' normal scores, scaled to variance 1 with an allowance for the
replicates' own error. The ratio is the common factor by
which the paper's values exceed ours, and its range is where $|z|\le3$. A column agrees if that
range holds 1, and sharply if it holds neither $1/2$ nor 2. A dagger ($\dagger$) marks one that
disagrees."""
