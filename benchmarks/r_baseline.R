# Seconds for the paper's 22 fdrtool and 120 qvalue models on 11 data sets of the given size.
suppressMessages({library(fdrtool); library(qvalue)})
n <- as.integer(commandArgs(TRUE)[1])
set.seed(0)
sets <- replicate(11, c(rnorm(0.8 * n), sample(c(-1, 1), 0.2 * n, TRUE) * runif(0.2 * n, 1.33, 4)), simplify = FALSE)

run_grid <- function(z) {
  for (method in c("fndr", "locfdr")) fdrtool(z, plot = FALSE, verbose = FALSE, cutoff.method = method)
  for (share in seq(0.4, 1, length.out = 20)) fdrtool(z, plot = FALSE, verbose = FALSE, cutoff.method = "pct0", pct0 = share)
  p <- 2 * pnorm(-abs(z))
  for (transf in c("probit", "logit")) for (adj in seq(0.5, 2, length.out = 20)) {
    qvalue(p, transf = transf, adj = adj, pi0.method = "bootstrap")
    for (on_log in c(TRUE, FALSE)) qvalue(p, transf = transf, adj = adj, smooth.log.pi0 = on_log)
  }
}

cat(system.time(suppressWarnings(for (z in sets) run_grid(z)))[["elapsed"]])
