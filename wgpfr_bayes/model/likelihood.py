"""The likelihood of the tangent data at the problem's anchor, from one pass of the solver."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from einops import rearrange
from jax import Array
from jaxtyping import Float

from wgpfr_bayes.model import modes
from wgpfr_bayes.model.densities import log_kernel
from wgpfr_bayes.model.gamma import standard_gamma
from wgpfr_bayes.model.latents.latent import WEIGHTS
from wgpfr_bayes.model.problem import Problem, Shifts
from wgpfr_bayes.model.process.channels import Channels
from wgpfr_bayes.model.process.coupled import Coupled
from wgpfr_bayes.model.process.packing import Block
from wgpfr_bayes.model.sums import Sums, bundle_sums
from wgpfr_bayes.shapes import AnyArray, Values


class Summary(NamedTuple):
    """Inner products under K^-1. The lists run over the bundles of the `view`.

    Attributes:
        log_dets: Of one member's covariance, over all axes.
        squares: r' K^-1 r over all axes.
        spare: The same for the spare columns, all together.
        grams: Phi' K^-1 Phi.
        scores: Phi' K^-1 r.
    """

    view: Channels
    log_dets: Float[Array, " lanes"]
    squares: Float[Array, " members"]
    spare: Float[Array, ""]
    grams: list[Float[Array, "lanes groups k k"]]
    scores: list[Float[Array, "members groups axes k"]]

    def moved(self, problem: Problem, shifts: Shifts) -> "Summary":
        """For the residuals less these further means."""
        squares, scores = self.squares, []
        for gram, score, shift in zip(self.grams, self.scores, shifts, strict=True):
            scores.append(
                score - (gram[problem.members.lane, :, None] * shift[..., None, :]).sum(-1)
            )
            squares -= jnp.sum(shift * (score + scores[-1]), axis=(1, 2, 3))
        return self._replace(squares=squares, scores=scores)

    def sums(self, problem: Problem, weights: Float[AnyArray, " members"] | None) -> Sums:
        members = problem.members
        weights = members.counted * (1.0 if weights is None else weights)
        add_up = partial(bundle_sums, members, problem.nesting, weights=weights)
        return Sums(self.view, list(map(add_up, self.grams, self.scores)))


def summarise(problem: Problem, values: Values, with_basis: bool = False) -> Summary:
    """With any modes of the curves in K. Without the basis, `grams` and `scores` are empty."""
    if with_basis or not problem.structure.modes:
        return with_modes(problem, values, of_process(problem, values, with_basis))
    own = problem.structure.modes[0]
    if own.estimated and own.site in values:
        assert problem.mode_prior is not None and problem.mode_prior.directions is not None
        directions = curve_loadings(problem, {own.name: problem.mode_prior.directions})
        summary = _of_functions(problem, values, lambda block: block.modes)
        loadings = [modes.in_own_terms(each) * values[own.site] for each in directions]
    else:
        whole = curve_loadings(problem, values)
        summary = _of_functions(problem, values, lambda block: modes.at_rows(block.basis, whole))
        loadings = list(map(modes.in_own_terms, whole))
    return woodbury(problem, values, summary, loadings)._replace(grams=[], scores=[])


def of_process(problem: Problem, values: Values, with_basis: bool) -> Summary:
    """Under the kernel without its modes."""
    bundles = len(problem.channels.bundles) * with_basis
    return _of_functions(problem, values, lambda block: [block.basis[:, :, None]] * bundles)


def _of_functions(
    problem: Problem, values: Values, functions_of: Callable[[Block], Sequence[AnyArray]]
) -> Summary:
    """`functions_of` a chunk gives the columns for `grams` and `scores`, by bundle, or none."""
    theta = problem.theta(values)

    def of_chunk(block: Block) -> tuple[Array, Array, Array, list[Array], list[Array]]:
        functions = functions_of(block)
        arguments = problem.inputs(block, values), block.residuals, functions, block.spare
        parts = problem.process.products(block.own(theta), *arguments)
        with_functions = parts if functions else []
        return (
            jnp.stack([part.log_det for part in parts]).sum(axis=0),
            jnp.stack([part.squares for part in parts]).sum(axis=0),
            jnp.stack([part.spare for part in parts]),
            [part.gram for part in with_functions],
            [part.scores for part in with_functions],
        )

    def in_a_row(axes: int, arrays: Sequence[Array]) -> Array:
        return jnp.concatenate([jax.lax.collapse(array, 0, axes) for array in arrays])

    blocks = [
        jax.lax.map(jax.checkpoint(of_chunk), block)
        if len(block.first) > 1
        else jax.tree.map(lambda a: a[None], of_chunk(jax.tree.map(lambda a: a[0], block)))
        for block in problem.blocks
    ]
    log_dets, squares, spare, grams, scores = zip(*blocks, strict=True)
    place = problem.members.place
    return Summary(
        problem.channels,
        in_a_row(2, log_dets),
        in_a_row(3, squares)[place],
        in_a_row(2, spare).sum(),
        [in_a_row(2, each) for each in zip(*grams, strict=True)],
        [in_a_row(3, each)[place] for each in zip(*scores, strict=True)],
    )


def curve_loadings(problem: Problem, values: Values) -> list[Float[Array, "groups axes k rank"]]:
    """The curves' modes, with zeros for the functions that a concurrent factor multiplies."""
    more = (problem.members.design.shape[2] - 1) * problem.anchor.shape[2]
    parts = modes.on_axes(values[modes.MODES], problem.channels)
    return [jnp.pad(part, [(0, 0), (0, 0), (0, more), (0, 0)]) for part in parts]


def lane_stretch(problem: Problem, values: Values) -> Float[AnyArray, " lanes"]:
    """s_m, which multiplies the modes as it does the GP."""
    return problem.structure.stretch(values, problem.scale_design[problem.members.first])


def with_modes(problem: Problem, values: Values, summary: Summary) -> Summary:
    """The summary `of_process` with eta integrated out, which couples the axes."""
    if not problem.structure.modes:
        return summary
    return woodbury(problem, values, summary, curve_loadings(problem, values), couple=True)


def woodbury(
    problem: Problem, values: Values, summary: Summary, loadings: list[Array], couple: bool = False
) -> Summary:
    """K gains s^2 Phi W W' Phi'. With L L' = I + s^2 W'GW, c = s L^-1 W'h and U = s L^-1 W'G,

    q loses c'c, h loses U'c, G loses U'U, and log det K gains log det L L'.
    """
    stretch, lane = lane_stretch(problem, values), problem.members.lane
    grams = [gram * stretch[:, None, None, None] ** 2 for gram in summary.grams]
    pulls, whiten, log_dets = modes.whitener(grams, loadings)
    found = modes.along(summary.scores, loadings) * stretch[lane, None]
    found = (whiten[lane] * found[:, None]).sum(axis=2)
    summary = summary._replace(
        log_dets=summary.log_dets + log_dets, squares=summary.squares - (found**2).sum(axis=1)
    )
    if not couple:
        return summary
    view = Coupled.around(summary.view)
    pull = view.vectors([rearrange(each, "l g a k r -> l r g a k") for each in pulls])
    pull = whiten @ pull / stretch[:, None, None]
    gram = view.matrices(summary.view, summary.grams) - pull.mT @ pull
    score = view.vectors(summary.scores) - (found[..., None] * pull[lane]).sum(axis=1)
    return summary._replace(view=view, grams=[gram[:, None]], scores=[score[:, None, None]])


def weights_of(
    problem: Problem, values: Values, summary: Summary, key: Array | None = None
) -> Float[AnyArray, " curves"] | None:
    """Those among `values`; else their mean given the anchor, or a draw. None if all are 1."""
    weights = problem.structure.weights
    if WEIGHTS in values or not weights.vary:
        return values.get(WEIGHTS)
    gamma = None if key is None else partial(standard_gamma, key)
    return weights.update(values, summary.squares * problem.members.counted, problem.sizes, gamma)


def log_likelihood(problem: Problem, values: Values, summary: Summary) -> Float[Array, ""]:
    """The weights w_m are integrated out, unless they are among `values`.

    log p = sum over m of  log N(r_m; 0, K_m / w_m) - n_m mean(log scale)
    """
    sizes, squares = problem.sizes, summary.squares * problem.members.counted
    total = -sizes.sum() * jnp.log(problem.channels.scale).mean()
    total -= 0.5 * jnp.sum(problem.members.counts * summary.log_dets)
    if not problem.structure.weights.vary:
        return total + log_kernel(squares.sum() + summary.spare, sizes.sum(), None)
    if (weights := values.get(WEIGHTS)) is None:
        return total + problem.structure.weights.log_density(values, squares, sizes).sum()
    scaled = log_kernel(weights * squares, sizes, None)
    return total + jnp.sum(scaled + 0.5 * sizes * jnp.log(weights))
