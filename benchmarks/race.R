# Fits one model with R-INLA to the files in a folder. It writes the posterior means of the coefficients and of each
# term's sd there, and then its seconds.
arguments <- commandArgs(trailingOnly = TRUE)
setwd(arguments[1])
family <- arguments[2]
numbers <- as.numeric(arguments[4:6])
suppressMessages({
  library(Matrix)
  library(INLA)
})
rows <- read.csv("rows.csv")
if (file.exists("areas.mtx")) graph <- as(readMM("areas.mtx"), "CsparseMatrix")

precision <- list(prior = "loggamma", param = numbers[2:3])
share <- list(prior = "logitbeta", param = c(1, 1))
correlation <- list(prior = "betacorrelation", param = c(1, 1))

# Knorr-Held's type IV. The cells are numbered area by area. It is built on the clock, but only once.
delayedAssign("type_iv", local({
  areas <- nrow(graph)
  periods <- max(rows$period)
  walk <- Matrix(crossprod(diff(diag(periods))), sparse = TRUE)
  walk <- inla.scale.model(walk, constr = list(A = matrix(1, 1, periods), e = 0))
  sums <- rbind(kronecker(diag(areas), matrix(1, 1, periods)), kronecker(matrix(1, 1, areas), diag(periods))[-1, ])
  list(K = kronecker(Diagonal(x = rowSums(graph)) - graph, walk), sums = list(A = sums, e = rep(0, nrow(sums))))
}))

model <- reformulate(c("1", grep("^x", names(rows), value = TRUE), "offset(shift)", arguments[3]), "y")
seconds <- system.time(
  fit <- inla(
    model, family, data = rows,
    control.fixed = list(prec = numbers[1]^-2, prec.intercept = numbers[1]^-2),
    control.family = if (family == "gaussian") list(hyper = list(prec = precision)) else list()
  )
)[["elapsed"]]
of_terms <- fit$marginals.hyperpar[grep("^Precision for (area|period|cell)", names(fit$marginals.hyperpar))]
sds <- sapply(of_terms, function(marginal) inla.emarginal(function(value) value^-0.5, marginal))
writeLines(format(c(fit$summary.fixed$mean, sds, seconds), digits = 10), "result.txt")
