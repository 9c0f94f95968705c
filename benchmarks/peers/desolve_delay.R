# The boarding-school delay model in deSolve, fitted with optim from each start.
# Rscript desolve_delay.R COUNTS STARTS, where STARTS is a CSV file whose first two rows are the bounds.
# It prints the objective at the first start's values, and the best optimum from the others.
suppressMessages(library(deSolve))
files <- commandArgs(trailingOnly = TRUE)
counts <- read.csv(files[1])
rows <- as.matrix(read.csv(files[2], header = FALSE))

# y is S, then all infections since the seed's, then ten stages in bed and ten convalescent.
slopes <- function(t, y, p) {
  seeded <- function(s) p[7] * min(max(s / 0.25 + 1, 0), 1)
  ever <- function(s) if (s > 0) lagvalue(s, 2) + p[7] else seeded(s)
  rate <- function(s) if (s > 0) lagderiv(s, 2) else if (s > -0.25) p[7] / 0.25 else 0
  infectious <- p[3] * (y[2] + p[7] - ever(t - p[4])) + (1 - p[3]) * (ever(t - p[2]) - ever(t - p[2] - p[4]))
  new <- p[1] * y[1] * infectious / 763
  leaving <- y[3:22] * rep(10 / p[5:6], each = 10)
  to_bed <- p[3] * rate(t - p[4]) + (1 - p[3]) * rate(t - p[2] - p[4])
  list(c(-new, new, c(to_bed, leaving[-20]) - leaving))
}

objective <- function(p) {
  y <- c(763 - p[7] - p[8], rep(0, 21))
  out <- dede(y, c(0, 3:16, 30), slopes, p, rtol = 1e-6, atol = 1e-7, hmax = 0.1)
  if (nrow(out) < 16) return(1e9)
  sum((rowSums(out[2:15, 4:13]) - counts$in_bed)^2) +
    0.4 * sum((rowSums(out[2:15, 14:23]) - counts$convalescent)^2) + 10 * (out[16, 3] + p[7] - 512)^2
}

found <- sapply(4:nrow(rows), function(i) {
  control <- list(parscale = pmax(rows[3, ], 0.05), factr = 1e-5 / .Machine$double.eps)
  optim(rows[i, ], objective, method = "L-BFGS-B", lower = rows[1, ], upper = rows[2, ], control = control)$value
})
cat(objective(rows[3, ]), min(found), "\n")
