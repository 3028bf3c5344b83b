# Simulates rows.csv, and fills in results.tsv for the formulas in its first column. Run it in this folder.
#
# A space is recorded by its dimension and by the squared distance from it of the random vector `probe`. Two different
# spaces give the same distance with probability 0.
suppressMessages({library(lme4); library(splines)})
set.seed(1)
n <- 240
pick <- function(values) sample(values, n, replace = TRUE)
number <- function() round(runif(n, 1, 9), 2)
rows <- data.frame(
  probe = round(rnorm(n), 2), y = number(), x = number(), z = number(), w = number(), k = pick(0:6), n = pick(7:12),
  a = pick(c("p", "q", "r")), b = pick(c("u", "v")), d = pick(c("s", "t")),
  flag = pick(c(TRUE, FALSE)), on = pick(c(TRUE, FALSE)), g = pick(1:4), h = pick(c("A", "B", "C")), j = pick(1:2)
)
write.csv(rows, "rows.csv", row.names = FALSE, quote = FALSE)

space <- function(columns) {
  decomposition <- qr(as.matrix(columns))
  c(decomposition$rank, sum(qr.resid(decomposition, rows$probe)^2))
}

describe <- function(text) {
  formula <- as.formula(text)
  has_groups <- grepl("\\| [gh]", text) # lme4 takes any other bar for a group too
  fixed <- if (has_groups) nobars(formula) else formula
  frame <- model.frame(fixed, rows)
  response <- as.matrix(model.response(frame)) * 1
  random <- c(0, 0, 0)
  if (has_groups) {
    terms <- mkReTrms(findbars(formula), model.frame(subbars(formula), rows))
    random <- c(space(t(terms$Zt)), length(terms$theta))
  }
  trials <- if (ncol(response) == 2) rowSums(response) else 0
  sums <- sapply(list(response[, 1], trials, model.offset(frame)), function(values) sum(values * rows$probe))
  signif(c(space(model.matrix(fixed, frame)), random, sums), 9)
}

formulas <- read.delim("results.tsv", quote = "", fill = TRUE)$formula
results <- t(sapply(formulas, function(text) tryCatch(describe(text), error = function(error) rep(NA, 8))))
colnames(results) <- c("rank", "distance", "random_rank", "random_distance", "covariances", "outcome", "trials", "offset")
write.table(data.frame(formula = formulas, results), "results.tsv", sep = "\t", row.names = FALSE, quote = FALSE)
