"""Slow versions of the estimators, written from the printed equations and sharing no code."""

import numpy as np
from scipy.linalg import block_diag


def lstsq(x, y, weights=None):
    root = np.ones(len(y)) if weights is None else np.sqrt(weights)
    return np.linalg.lstsq(x * root[:, None], y * root, rcond=None)[0]


def influence(x, y, weights=None):
    weights = np.ones(len(y)) if weights is None else weights
    residuals = y - x @ lstsq(x, y, weights)
    return (x * (weights * residuals)[:, None]) @ np.linalg.pinv(x.T @ (x * weights[:, None]))


def _effect(y, w, default):
    return y[w == 1].mean() - y[w == 0].mean() if 0 < w.sum() < len(w) else default


def equation_13(y, w, m, z, p):
    """AAIW's V(1) for one split z, divided by N to be the variance of the estimate."""
    n, w_bar, z_bar = len(y), w.mean(), z.mean()
    tau, tau_star = _effect(y, w, None), _effect(y[~z], w[~z], None)
    u_star = y - y[~z & (w == 0)].mean() - tau_star * w
    first = second = 0
    for cluster in np.unique(m):
        here = m == cluster
        tau_m_star = _effect(y[here & ~z], w[here & ~z], tau_star)
        terms = ((w - w_bar) * u_star - (tau_m_star - tau_star) * w_bar * (1 - w_bar))[here & z]
        first += terms.sum() ** 2 / z_bar**2 - (1 - z_bar) / z_bar**2 * np.sum(terms**2)
        second += here.sum() / n * (_effect(y[here], w[here], tau) - tau) ** 2
    return (first / (n * w_bar**2 * (1 - w_bar) ** 2) + (1 - p) * second) / n


def equation_4(y, w, m):
    u = y - y[w == 0].mean() - _effect(y, w, None) * w
    sums = [np.sum((u * (w - w.mean()))[m == cluster]) for cluster in np.unique(m)]
    return np.sum(np.square(sums)) / (len(y) * w.mean() * (1 - w.mean())) ** 2


def equation_20(y, w, m, q):
    clusters = [m == cluster for cluster in np.unique(m)]
    y_tilde = y - sum(here * y[here].mean() for here in clusters)
    w_tilde = w - sum(here * w[here].mean() for here in clusters)
    u = y_tilde - (w_tilde @ y) / (w_tilde @ w) * w_tilde
    robust = np.sum(w_tilde**2 * u**2) / np.sum(w_tilde**2) ** 2
    cluster = sum(np.sum((w_tilde * u)[here]) ** 2 for here in clusters) / np.sum(w_tilde**2) ** 2
    shares = np.array([w[here].mean() for here in clusters])
    weight = 1 - q * np.mean(shares * (1 - shares)) ** 2 / np.mean(shares**2 * (1 - shares) ** 2)
    return weight * cluster + (1 - weight) * robust


def _mixed_means(psi, w, share):
    both = 0 < w.sum() < len(w)
    return (
        share * psi[w == 1].mean(0) + (1 - share) * psi[w == 0].mean(0)
        if both
        else 0 * psi[:1].sum(0)
    )


def general_ccv_split(x, y, weights, w, m, z):
    """One split of ccv with covariates and weights, for the whole matrix."""
    residuals = y - x @ lstsq(x[~z], y[~z], weights[~z])
    psi = (x * (weights * residuals)[:, None]) @ np.linalg.inv(x.T @ (x * weights[:, None]))
    total = 0
    for cluster in np.unique(m):
        here = m == cluster
        v = psi[here & z] - _mixed_means(psi[here & ~z], w[here & ~z], w.mean())
        total = total + (np.outer(v.sum(0), v.sum(0)) - (1 - z.mean()) * v.T @ v) / z.mean() ** 2
    return total


def analytic_variances(psi, w, m, p):
    within = between = others = 0
    share = w.mean()
    for cluster in np.unique(m):
        treated, controls = psi[(m == cluster) & (w == 1)], psi[(m == cluster) & (w == 0)]
        n1, n0 = len(treated), len(controls)
        if min(n1, n0) < 2:
            others = others + psi[m == cluster].sum(0) ** 2
            continue
        g1, g0, s1, s0 = (
            treated.mean(0),
            controls.mean(0),
            treated.var(0, ddof=1),
            controls.var(0, ddof=1),
        )
        within = within + n1 * s1 + n0 * s0
        assignment = (n1 - (n1 + n0) * share) ** 2 * ((g1 - g0) ** 2 - s1 / n1 - s0 / n0)
        sampling = (
            (share * g1 + (1 - share) * g0) ** 2 - share**2 * s1 / n1 - (1 - share) ** 2 * s0 / n0
        )
        between = between + assignment + (1 - p) * (n1 + n0) * sampling
    return within + np.maximum(between, 0) + others


def basis_variances(psi, basis, m, p, dose):
    """V(1) of ccv-analytic: regress the influence on the basis in each cluster, row by row."""
    within = between = others = 0
    for cluster in np.unique(m):
        b, own = basis[m == cluster], psi[m == cluster]
        n, hat = len(b), b @ np.linalg.pinv(b)
        if np.linalg.matrix_rank(b) < b.shape[1] or np.diag(hat).max() > 1 - 1e-6:
            others = others + own.sum(0) ** 2
            continue
        s = (own - hat @ own) ** 2 / (1 - np.diag(hat))[:, None]
        weights = basis.mean(0) @ np.linalg.pinv(b)
        weights *= min(1, 8 / (n * weights @ weights)) if dose else 1
        a = 1 - n * weights
        within = within + s.sum(0)
        between = between + (a @ own) ** 2 - a**2 @ s
        between = between + (1 - p) * n * ((weights @ own) ** 2 - weights**2 @ s)
    return within + np.maximum(between, 0) + others


def basis_variances_within(y, basis, k, m, units):
    """The same with cluster effects, for the basis' first k columns as the regressors."""
    member = m[:, None] == np.unique(m)
    b, y = (each - member @ np.linalg.lstsq(member, each, rcond=None)[0] for each in (basis, y))
    scores = b * (y - b[:, :k] @ lstsq(b[:, :k], y))[:, None]
    by_cluster, by_unit = member.T @ scores, (units[:, None] == np.unique(units)).T @ scores
    cluster, robust = by_cluster.T @ by_cluster, by_unit.T @ by_unit
    if len(by_unit) < 50 * len(by_cluster):
        robust *= len(by_unit) / (len(by_unit) - len(by_cluster))
    h = [b[here].T @ b[here] / here.sum() for here in member.T]
    d = np.linalg.solve(np.mean([np.kron(each, each) for each in h], 0), (cluster - robust).ravel())
    meat = cluster - np.mean(h, 0) @ d.reshape(cluster.shape) @ np.mean(h, 0)
    bread = np.linalg.inv(b[:, :k].T @ b[:, :k])
    v, *bounds = (np.diag(bread @ each[:k, :k] @ bread) for each in (meat, robust, cluster))
    return np.clip(v, np.min(bounds, 0), np.max(bounds, 0))


def algorithm_1(y, w, m, copies, n_boot, fixed_effects, rng):
    """The standard deviation over AAIW's two-stage bootstrap, for q = 1/copies."""
    arms = [(y[(m == c) & (w == 1)], y[(m == c) & (w == 0)]) for c in np.unique(m)]
    population, estimates = arms * copies, []

    def resample(values, size):
        return values[rng.integers(len(values), size=size)]

    for _ in range(n_boot):
        drawn = []
        for index in rng.choice(len(population), len(arms), replace=False):
            treated, controls = population[index]
            d1, d0 = map(len, population[rng.integers(len(population))])
            size = len(treated) + len(controls)
            drawn.append(
                (
                    resample(treated, size * d1 // (d1 + d0)),
                    resample(controls, size * d0 // (d1 + d0)),
                )
            )
        if fixed_effects:
            precision = [len(a) * len(b) / (len(a) + len(b)) for a, b in drawn]
            estimates.append(np.average([a.mean() - b.mean() for a, b in drawn], weights=precision))
        else:
            treated, controls = map(np.concatenate, zip(*drawn, strict=True))
            estimates.append(treated.mean() - controls.mean())
    return np.std(estimates, ddof=1)


def jackknife_changes(x, y, weights, m):
    full = lstsq(x, y, weights)
    return np.array([lstsq(x[m != c], y[m != c], weights[m != c]) - full for c in np.unique(m)])


def cr2(x, y, weights, m, restrictions):
    """CR2 under an identity working model, and the df of each restriction and of all jointly."""
    order = np.argsort(m, kind="stable")
    x, y, weights, m = x[order], y[order], weights[order], m[order]
    projector = np.linalg.pinv(x.T @ (x * weights[:, None])) @ (x * weights[:, None]).T
    maker = np.eye(len(y)) - x @ projector
    clusters, roots = [m == c for c in np.unique(m)], []
    for here in clusters:
        values, vectors = np.linalg.eigh(maker[here] @ maker[here].T)
        roots.append(vectors / np.sqrt(np.where(values > 1e-10, values, np.inf)) @ vectors.T)
    adjusted = restrictions @ projector @ block_diag(*roots)
    p = np.array([adjusted[:, here] @ maker[here] for here in clusters])

    def eta(p):
        values, vectors = np.linalg.eigh(np.einsum("gsn,gtn->st", p, p))
        p = np.einsum("st,gsn->gtn", vectors / np.sqrt(values), p)
        inner = np.einsum("gsn,htn->ghst", p, p)
        variance = np.einsum("ghst,ghts->", inner, inner) + np.einsum("ghss,ghtt->", inner, inner)
        return p.shape[1] * (p.shape[1] + 1) / variance

    scores = p @ y
    return scores.T @ scores, [eta(p[:, [s]]) for s in range(p.shape[1])], eta(p)


def _components(array):
    n, t = array.shape
    a, g = array.mean(1) - array.mean(), array.mean(0) - array.mean()
    w = array - a[:, None] - g - array.mean()
    return (
        a,
        g,
        w,
        np.array([t * a @ a / (n - 1), n * g @ g / (t - 1)]),
        np.sum(w**2) / (n * t - n - t),
    )


def algorithm_5_4_5(array, variant, draws):
    """Menzel's bootstrap of a mean, building each array: the errors and the studentised errors."""
    n, t = array.shape
    a, g, w, spread, noise = _components(array)
    kappa = np.log([t, n])
    selected = spread - noise >= kappa * noise if variant == "selection" else np.ones(2)

    def excess(spread, noise):
        q = np.maximum(spread - noise, 0)
        return np.maximum(q, kappa * noise) if variant == "conservative" else selected * q

    row, column = np.sqrt(excess(spread, noise) / spread)
    errors, studentized = [], []
    for k, omega_1, s, omega_2 in draws:
        star = row * a[k, None] + column * g[s] + np.outer(omega_1, omega_2) * w[np.ix_(k, s)]
        *_, spread_star, noise_star = _components(star)
        errors.append(star.mean())
        studentized.append(
            star.mean() * np.sqrt(n * t / (excess(spread_star, noise_star).sum() + noise_star))
        )
    return np.array(errors), np.array(studentized)


def wild_statistics(x, y, weights, dimensions, j, null, signs, k):
    """The sample's t, and that of a refit for each row of signs by the first dimension."""
    ways = [(1, dimensions[0])]
    if len(dimensions) == 2:
        ways += [(1, dimensions[1]), (-1, dimensions[0] * 1000 + dimensions[1])]

    def statistic(outcome):
        psi, variance = influence(x, outcome, weights)[:, j], 0
        for sign, codes in ways:
            sums = np.array([psi[codes == c].sum() for c in np.unique(codes)])
            variance += sign * len(sums) / (len(sums) - 1) * sums @ sums
        variance *= (len(y) - 1) / (len(y) - k)
        return (
            (lstsq(x, outcome, weights)[j] - null) / np.sqrt(variance) if variance > 0 else np.nan
        )

    rest = np.delete(x, j, axis=1)
    fitted = rest @ lstsq(rest, y - null * x[:, j], weights) + null * x[:, j]
    return statistic(y), np.array(
        [statistic(fitted + v[dimensions[0]] * (y - fitted)) for v in signs]
    )


def hansen(x, y, m, r):
    """The covariance, and a and K for the contrast r, from n by n matrices."""
    full, inverse = lstsq(x, y), np.linalg.pinv(x)
    changes, loadings = [], []
    for c in np.unique(m):
        others = x * (m != c)[:, None]
        solver = np.linalg.pinv(others, 1e-11)
        changes.append(solver @ y - full)
        loadings.append(r @ solver - r @ inverse)
    products = np.array(loadings) @ np.transpose(loadings)
    trace = np.trace(products)
    scale, df = np.sqrt(trace / np.sum((r @ inverse) ** 2)), trace**2 / np.sum(products**2)
    return np.transpose(changes) @ changes, scale, df


def twoway_hac(psi, units, times, lags):
    """Every pair of rows counts fully within a unit, and otherwise by its Bartlett weight."""
    kernel = np.maximum(1 - abs(np.subtract.outer(times, times)) / (lags + 1), 0)
    return psi.T @ np.where(np.equal.outer(units, units), 1, kernel) @ psi


def t_ratio(x, y, weights, m):
    """Of the last column, clustered by m, with no small-sample factor."""
    sums = np.bincount(m, influence(x, y, weights)[:, -1])
    return lstsq(x, y, weights)[-1] / np.sqrt(sums @ sums)


def great_circle(latitude, longitude):
    """The kilometres between all pairs of rows, by the haversine formula."""
    phi, lam = np.radians(latitude), np.radians(longitude)
    across = np.sin(np.subtract.outer(phi, phi) / 2) ** 2
    along = np.outer(np.cos(phi), np.cos(phi)) * np.sin(np.subtract.outer(lam, lam) / 2) ** 2
    return 2 * 6371 * np.arcsin(np.sqrt(np.minimum(across + along, 1)))


def conley(psi, latitude, longitude, cutoff, kernel):
    distances = great_circle(latitude, longitude)
    weights = distances <= cutoff if kernel == "uniform" else np.maximum(1 - distances / cutoff, 0)
    return psi.T @ weights @ psi
