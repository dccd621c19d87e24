# Writes mgcv_small.json: small seeded data with mgcv's REML fits. Run with Rscript, in this folder.
suppressMessages(library(mgcv))
set.seed(1)
m <- 45
curves <- function(n) round(t(apply(matrix(rnorm(m * n), m), 1, cumsum)), 2)
X1 <- curves(12); X2 <- curves(8); X3 <- curves(5)
Z <- round(matrix(rnorm(2 * m), m), 2)
w <- sample(1:4, m, replace = TRUE) / 2
y <- round(drop(X1 %*% (sin(1:12 / 2) + 0.3 * rnorm(12)) + X2 %*% cos(1:8) + X3 %*% rnorm(5) +
                Z %*% c(2, -1) + 5 + rnorm(m) / sqrt(w)), 2)
X <- cbind(X1, X2, X3)
gram <- function(n, order) crossprod(if (order) diff(diag(n), differences = order) else diag(n))
control <- gam.control(epsilon = 1e-12, newton = list(conv.tol = 1e-11))

describe <- function(formula, penalties) {
  fit <- gam(formula, paraPen = penalties, weights = w, method = "REML", control = control)
  new <- predict(fit, se.fit = TRUE)
  list(alpha = unname(fit$sp), sigma2 = fit$sig2, edf = sum(fit$edf), all_coef = unname(coef(fit)),
       all_se = unname(sqrt(diag(fit$Ve))), all_posterior_se = unname(sqrt(diag(fit$Vp))),
       fitted = as.vector(new$fit), fitted_se = as.vector(new$se.fit))
}
fits <- list(
  one = describe(y ~ Z + X, list(X = list(gram(25, 2)))),
  overlapping = describe(y ~ Z + X, list(X = list(gram(25, 2), gram(25, 0)))),
  predictors = describe(y ~ Z + X1 + X2 + X3,
                        list(X1 = list(gram(12, 2)), X2 = list(gram(8, 1)), X3 = list(gram(5, 0))))
)
made_by <- paste(R.version.string, "and mgcv", packageVersion("mgcv"))
jsonlite::write_json(list(made_by = made_by, X = X, Z = Z, y = y, weights = w, fits = fits),
                     "mgcv_small.json", digits = I(10), auto_unbox = TRUE)
