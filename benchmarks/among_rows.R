# spatialreg's estimates for among_rows.py. Arguments: the data folder, the Lucas formula, and the CSV to write.
suppressMessages({library(spdep); library(spatialreg)})
args <- commandArgs(TRUE)
weights <- function(place) nb2listw(suppressWarnings(read.gal(file.path(args[1], place, "neighbours.gal"))))
rows <- function(model, values) data.frame(model = model, value = unname(values))

sales <- read.csv(file.path(args[1], "lucas", "sales.csv"))
lucas <- weights("lucas")
found <- NULL
for (durbin in c(FALSE, TRUE)) {
  lag <- lagsarlm(as.formula(args[2]), sales, lucas, Durbin = durbin, method = "Matrix")
  error <- errorsarlm(as.formula(args[2]), sales, lucas, Durbin = durbin, method = "Matrix")
  found <- rbind(
    found,
    rows(if (durbin) "Durbin" else "lag", c(lag$coefficients, lag$rho)),
    rows(if (durbin) "Durbin error" else "error", c(error$coefficients, error$lambda))
  )
}

set.seed(1)
crime <- read.csv(file.path(args[1], "columbus", "neighbourhoods.csv"))
draws <- spBreg_err(CRIME ~ INC + HOVAL, crime, weights("columbus"), control = list(ndraw = 10500L, nomit = 500L))
write.csv(rbind(found, rows("Columbus", colMeans(draws)[1:4])), args[3], row.names = FALSE)
