"""A whole stretch of the foreground redrawn at once, together with the background under it.

Where counts are high, rival modes differ in both splines, and neither can change while the other
stays. The block is y: the stretch's foreground coefficients, and the few directions of the
background that its samples inform. The proposal q is a mixture of Student-t distributions in y,
given the coefficients on either side. The ratio is π(x′) q(y) / π(x) q(y′).

A mode is a Gaussian cut off by walls, where the foreground would rise out of its troughs. Curvature
does not see the walls, so q is fitted to draws by EM, and only shrunk towards the curvature's.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from jaxchar.model.arrays import AnyArray, contract, inverse_cholesky, take_rows
from jaxchar.model.splines import BAND
from jaxchar.sampling import precision
from jaxchar.sampling.moves.clusters import k_means, peak_patterns
from jaxchar.sampling.state import accepts, select
from jaxchar.sampling.tempering import Point, Target

MOVES_PER_SWEEP = 4
_LENGTHS, _STRETCHES = (14, 20, 16, 28), 16
_LONGEST, _BORDER = max(_LENGTHS), BAND - 1
_DIRECTIONS, _COMPONENTS = 6, 16
_FREEDOM = 20  # Even, so that a chi-square is a product of uniforms.
_REFITS, _DRAWS_WORTH_THE_CURVATURE = 5, 30.0


class Bridge(NamedTuple):
    """Under a component, `whiten @ [read @ background, foreground[span], 1]` is a standard t."""

    span: Int[AnyArray, "*stretch span"]
    read: Float[AnyArray, "*stretch direction background_knot"]
    write: Float[AnyArray, "*stretch background_knot direction"]
    is_free: Float[AnyArray, "*stretch free"]
    whiten: Float[AnyArray, "*stretch component free read_and_one"]
    colour: Float[AnyArray, "*stretch free component_and_free"]
    log_scale: Float[AnyArray, "*stretch component"]


class _Block(NamedTuple):
    """Its values are the background's directions, and then the foreground's span.

    `curves` is each value's shape in the stretch, and `curvature` all that its counts do not add.
    """

    span: Int[Array, " span"]
    read: Float[Array, "direction background_knot"]
    write: Float[Array, "background_knot direction"]
    is_used: Bool[Array, " value"]
    is_free: Bool[Array, " value"]
    curves: tuple[Float[Array, "sample direction"], Float[Array, "sample span"]]
    curvature: Float[Array, "value value"]


def tune(
    key: PRNGKeyArray, target: Target, draws: Any, disputed: Float[AnyArray, " sample"]
) -> Bridge:
    """From draws of the cold replicas. Stretches fall on samples in proportion to `disputed`."""
    background, foreground = target.model.background, target.model.foreground
    roots = [jnp.sqrt(values) for values in target.information(draws)]
    usual, patterns = jnp.square(roots[0]).mean(axis=1), peak_patterns(target, draws)
    total = jnp.add(*precision.prior_and_data(background, usual))
    modes = precision.component_metric(background, usual).modes

    def for_stretch(inputs: tuple[Array, ...]) -> Bridge:
        block = _block(target.model, usual, total, modes, *inputs[1:])
        is_inside = block.is_free[len(block.read) :].astype(patterns.dtype)
        features = take_rows(patterns, block.span) * is_inside[:, None, None]
        first = k_means(inputs[0], features.reshape(-1, features.shape[-1]), _COMPONENTS)
        first = (first / first.max(axis=1, keepdims=True)).astype(usual.dtype)

        def refit(_: Array, member: Array) -> Array:
            terms = _log_proposal(_fitted(block, draws, roots, member), draws, target.power)[1]
            return jax.nn.softmax(terms, axis=0) + 1e-3 * first  # No component is left empty.

        return _fitted(block, draws, roots, jax.lax.fori_loop(0, _REFITS, refit, first))

    keys = jax.random.split(key, 1 + _STRETCHES)
    length = jnp.asarray(np.resize(_LENGTHS, _STRETCHES), "int32")
    odds = jnp.cumsum(disputed + 1e-9 * jnp.asarray(target.model.counts.observed, usual.dtype))
    evenly = (jnp.arange(_STRETCHES, dtype=odds.dtype) + 0.5) / _STRETCHES
    knot = take_rows(foreground.basis.segment, jnp.searchsorted(odds, evenly * odds[-1]))
    before = jax.random.randint(keys[0], length.shape, length // 6, 2 * length // 3, "int32")
    first_knot = jnp.maximum(knot.astype("int32") - before, 0)
    return jax.lax.map(for_stretch, (keys[1:], first_knot, length))


def _block(
    model: Any, information: Array, total: Array, modes: AnyArray, first: Array, length: Array
) -> _Block:
    """`total` is the background's precision, and `modes` whiten it."""
    basis, foreground, dtype = model.background.basis, model.foreground, information.dtype
    place = jnp.arange(-_BORDER, _LONGEST + _BORDER, dtype="int32")
    span = jnp.clip(first + place, 0, foreground.basis.size - 1)
    is_used = (span == first + place) & take_rows(foreground.in_use, span)
    is_used &= place < length + _BORDER
    is_free = is_used & (place >= 0) & (place < length)
    unit = jax.nn.one_hot(span, foreground.basis.size, dtype=dtype, axis=0)
    shapes = foreground.basis.evaluate(unit)
    inside = (contract("sk,k->s", shapes, is_free.astype(dtype)) > 0).astype(dtype)[:, None]

    waves = basis.evaluate(modes) * inside
    informed = contract("sm,s,sn->mn", waves, information, waves)
    write = contract("km,md->kd", modes, jnp.linalg.eigh(informed)[1][:, -_DIRECTIONS:])
    bumps, pull = basis.evaluate(write) * inside, contract("kd,kj->dj", write, total)
    stiffness = contract("dk,ke->de", pull, write)
    is_real = jnp.diag(stiffness) > 0.5  # Or it lies in the padding.
    roughness = precision.to_dense(precision.prior_bands(foreground))
    return _Block(
        span,
        jnp.linalg.solve(stiffness + jnp.diag((~is_real).astype(dtype)), pull),
        write,
        jnp.concatenate([is_real, is_used]),
        jnp.concatenate([is_real, is_free]),
        (bumps, shapes * inside),
        jax.scipy.linalg.block_diag(
            stiffness - contract("sd,s,se->de", bumps, information, bumps),
            contract("kv,kj,jw->vw", unit, roughness, unit),
        ),
    )


def _values(block: _Block | Bridge, position: Any) -> Float[Array, "value lane"]:
    level = contract("dk,kl->dl", block.read, position.background)
    return jnp.concatenate([level, take_rows(position.foreground, block.span)])


def _within(is_kept: Array, matrices: Array) -> Array:
    """The identity's rows and columns stand in for the others."""
    identity = jnp.eye(len(is_kept), dtype=matrices.dtype)
    return jnp.where((is_kept[:, None] & is_kept[None])[None], matrices, identity[None])


def _inverses(matrices: Float[Array, "component n n"]) -> Float[Array, "component n n"]:
    """By elimination: a batch of LAPACK calls can deadlock XLA's CPU threads."""
    root = inverse_cholesky(matrices.transpose(1, 2, 0))
    return contract("fvc,fwc->cvw", root, root)


def _fitted(
    block: _Block, draws: Any, roots: list[Array], member: Float[Array, "component draw"]
) -> Bridge:
    """`roots` are those of each count's information about either spline, in each draw."""
    size, values = member.sum(axis=1, keepdims=True), _values(block, draws)
    mean = contract("cl,vl->cv", member / size, values)
    apart = values[None] - mean[..., None]
    rows = jnp.concatenate(
        [
            contract("cl,sl->cs", member / size, root)[..., None] * curves[None]
            for root, curves in zip(roots, block.curves, strict=True)
        ],
        axis=-1,
    )
    curvature = _within(block.is_used, contract("csv,csw->cvw", rows, rows) + block.curvature[None])
    squares = contract("cvl,cwl->cvw", apart * member[:, None], apart)
    squares += _DRAWS_WORTH_THE_CURVATURE * _inverses(curvature)
    covariance = squares / (size[..., None] + _DRAWS_WORTH_THE_CURVATURE)
    joint = _inverses(_within(block.is_used, covariance))

    directions = len(block.read)
    free = np.r_[:directions, directions + _BORDER + np.arange(_LONGEST)].astype("int32")
    is_free = block.is_free[free]
    pulls = jnp.where(is_free[None, :, None], joint[:, free], 0)
    inverse = inverse_cholesky(_within(is_free, pulls[..., free]).transpose(1, 2, 0))
    whiten = contract("fgc,cgv->cfv", inverse, pulls)
    return Bridge(
        block.span,
        block.read,
        block.write,
        is_free.astype(whiten.dtype),
        jnp.concatenate([whiten, -contract("cfv,cv->cf", whiten, mean)[..., None]], axis=-1),
        inverse.transpose(1, 2, 0).reshape(len(free), -1),
        -jnp.log(jnp.diagonal(inverse)).sum(axis=-1),
    )


def _log_proposal(move: Bridge, position: Any, power: AnyArray) -> tuple[Array, Array]:
    """Under each component, the whitened residual, and its log density up to a constant."""
    values = jnp.pad(_values(move, position), ((0, 1), (0, 0)), constant_values=1)
    residual = contract("cfv,vl->cfl", move.whiten, values * jnp.sqrt(power)[None])
    tail = jnp.log1p(jnp.square(residual).sum(axis=1) / _FREEDOM)
    return residual, -tail * (_FREEDOM + move.is_free.sum()) / 2 + move.log_scale[:, None]


def step(
    key: PRNGKeyArray, point: Point, target: Target, tuning: Bridge, step_size: AnyArray
) -> tuple[Point, Float[Array, " lane"]]:
    """A few proposals on one stretch, picked at random."""
    root_power, dtype = jnp.sqrt(target.power), point.by_segment.dtype
    keys, lanes = jax.random.split(key, 4), len(root_power)
    stretch = jax.random.randint(keys[0], (), 0, _STRETCHES, "int32")
    move = jax.tree.map(lambda table: take_rows(table, stretch), tuning)
    uniform = 1 - jax.random.uniform(keys[1], (1 + _FREEDOM // 2, MOVES_PER_SWEEP, lanes), dtype)
    numbers = np.arange(1, _COMPONENTS + 1, dtype=dtype)[None, :, None]
    picked = (jnp.ceil(uniform[0] * _COMPONENTS)[:, None] == numbers).astype(dtype)
    student = jax.random.normal(keys[2], (MOVES_PER_SWEEP, len(move.is_free), lanes), dtype)
    student *= jax.lax.rsqrt(-2 * jnp.log(uniform[1:]).sum(axis=0) / _FREEDOM)[:, None]

    def assessed(point: Point) -> tuple[Point, Array, Array]:
        residual, terms = _log_proposal(move, point.position, target.power)
        return point, residual, target.log_density(point) - jax.nn.logsumexp(terms, axis=0)

    def leap(current: tuple, inputs: tuple[Array, ...]) -> tuple[tuple, Array]:
        ((old, *_), residual, log_weight), (key, component, noise) = current, inputs
        white = (component[:, None] * (noise[None] - residual)).reshape(-1, lanes)
        change = contract("fg,gl->fl", move.colour, white) / root_power[None]
        level, peaks = jnp.split(change * move.is_free[:, None], [len(move.read)])
        moved = old._replace(
            background=old.background + contract("kd,dl->kl", move.write, level),
            foreground=jnp.asarray(old.foreground).at[move.span[_BORDER:-_BORDER]].add(peaks),
        )
        proposed = assessed(target.at(moved))
        accepted = accepts(key, proposed[2] - log_weight)
        return select(accepted, proposed, current), accepted

    inputs = (jax.random.split(keys[3], MOVES_PER_SWEEP), picked, student)
    end, accepted = jax.lax.scan(leap, assessed(point), inputs)
    return end[0], accepted.astype(dtype).mean(axis=0)
