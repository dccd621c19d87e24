"""The printed report of a fit."""

from typing import Any

import numpy as np


def summarize(fit: Any) -> str:
    from scipy.special import stdtr

    layout, theta = fit._layout, fit._unpenalized.theta
    count = theta.shape[1]
    labels = ["(intercept)"] * layout.intercept
    labels += map(
        str, layout.covariate_names or (f"covariate {j}" for j in range(layout.covariates))
    )
    errors = fit._unpenalized_se(True).reshape(theta.shape)
    columns = " + ".join(map(str, layout.sizes))
    lines = [f"Penalized functional regression: {fit._samples:g} samples, {columns} coefficients"]
    for j in range(count):
        alpha, sigma2, edf, criterion, at_boundary, components = (
            np.asarray(value) if fit.coef.ndim == 1 or value is None else value[..., j]
            for value in (
                fit.alpha,
                fit.sigma2,
                fit.edf,
                fit.criterion,
                fit.at_boundary,
                fit.components,
            )
        )
        name = "REML" if fit.method == "fixed" else fit.method.upper()
        how = (
            "fixed"
            if fit.method == "fixed"
            else f"by {name}" + ", at the boundary" * bool(at_boundary)
        )
        lines += [""] + [f"Response {j}"] * (count > 1)
        if fit.components is not None:
            lines.append(f"  components   {components}")
        lines += [
            f"  alpha        {', '.join(f'{a:.6g}' for a in np.atleast_1d(alpha))} ({how})",
            f"  edf          {edf:.4g}",
            f"  sigma2       {sigma2:.6g}",
            f"  R-squared    {fit._r_squared[j]:.4f}",
            f"  {name:<12} {criterion:.6g}",
        ]
        if labels:
            width = max(map(len, labels))
            lines += ["", f"  {'':{width}} {'estimate':>12} {'posterior se':>13} {'t':>8} {'p':>9}"]
            with np.errstate(divide="ignore", invalid="ignore"):
                t = theta[:, j] / errors[:, j]
            p = 2 * stdtr(fit._samples - edf, -np.abs(t))
            for row in zip(labels, theta[:, j], errors[:, j], t, p, strict=True):
                lines.append(
                    f"  {row[0]:{width}} {row[1]:12.5g} {row[2]:13.5g} {row[3]:8.3g} {row[4]:9.2g}"
                )
    return "\n".join(lines)
