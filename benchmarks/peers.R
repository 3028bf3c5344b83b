# Runs one chain of an installed R package on the files in a folder, and writes its draws and its seconds there.
arguments <- commandArgs(trailingOnly = TRUE)
package <- arguments[1]
setwd(arguments[2])
iterations <- as.integer(arguments[3])
family <- arguments[5]
set.seed(as.integer(arguments[4]))
suppressMessages({
  library(Matrix)
  library(package, character.only = TRUE)
})
rows <- read.csv("rows.csv")
model <- reformulate(c("1", setdiff(names(rows), c("y", "area", "shift"))), "y")
k <- ncol(rows) - 2
neighbours <- as(readMM("areas.mtx"), "CsparseMatrix")
burnin <- iterations %/% 10

seconds <- system.time(
  if (package == "HSAR") {
    membership <- sparseMatrix(seq_len(nrow(rows)), rows$area, x = 1)
    lag <- as(readMM("lag.mtx"), "CsparseMatrix")
    fit <- hsar(model, rows, W = lag, M = neighbours, Delta = membership, burnin = burnin, Nsim = iterations)
    draws <- fit$cbetas
  } else if (family == "poisson") {
    # One row for each area, and in a panel period by period. Our cells are numbered area by area.
    periods <- nrow(rows) / nrow(neighbours)
    rows <- rows[order((rows$area - 1) %% periods, rows$area), ]
    fit <- (if (periods > 1) function(...) ST.CARar(..., AR = 1) else S.CARleroux)(
      update(model, . ~ . + offset(shift)), family = "poisson", data = rows, W = as.matrix(neighbours),
      burnin = burnin, n.sample = iterations, prior.var.beta = rep(1000, k), prior.tau2 = c(0.01, 0.01), verbose = FALSE
    )
    draws <- cbind(fit$samples$beta, fit$samples$tau2, fit$samples$rho)
  } else {
    binary <- family == "bernoulli"
    fit <- S.CARmultilevel(
      model, if (binary) "binomial" else "gaussian", rows,
      trials = if (binary) rep(1, nrow(rows)), W = as.matrix(neighbours), ind.area = rows$area,
      burnin = burnin, n.sample = iterations, prior.var.beta = rep(1000, k),
      prior.nu2 = c(0.01, 0.01), prior.tau2 = c(0.01, 0.01), verbose = FALSE
    )
    draws <- cbind(fit$samples$beta, fit$samples$tau2, fit$samples$rho)
  }
)[["elapsed"]]
write.table(draws, "draws.txt", row.names = FALSE, col.names = FALSE)
cat(seconds, file = "seconds.txt")
