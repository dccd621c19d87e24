# Usage: Rscript reml.R mgcv|nlme FILE, with y in the file's first column. Prints seconds and alpha.
# The time covers the change to a mixed model, which both packages need, but not starting R.
arguments <- commandArgs(TRUE)
if (!suppressMessages(require(arguments[1], character.only = TRUE))) quit(status = 3)
data <- as.matrix(read.table(arguments[2]))
y <- data[, 1]
X <- scale(data[, -1], scale = FALSE)
n <- ncol(X)
seconds <- system.time({
  L <- diff(diag(n), differences = 2)
  fixed <- X %*% cbind(1, seq_len(n) / n)
  random <- t(solve(tcrossprod(L), L %*% t(X)))
  # No more columns than there are samples: mgcv refuses them, and nlme is faster without.
  parts <- svd(qr.resid(qr(cbind(1, fixed)), random), nv = 0)
  k <- min(length(y) - 3, n - 2)
  Z <- parts$u[, 1:k] %*% diag(parts$d[1:k])
  if (arguments[1] == "mgcv") {
    alpha <- gam(y ~ fixed + Z, paraPen = list(Z = list(diag(k))), method = "REML")$sp
  } else {
    group <- factor(rep(1, length(y)))
    fit <- lme(y ~ fixed, random = list(group = pdIdent(~ Z - 1)))
    alpha <- 1 / as.matrix(fit$modelStruct$reStruct$group)[1, 1]
  }
})[["elapsed"]]
cat(seconds, alpha, "\n")
