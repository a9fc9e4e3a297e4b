# Simulated log intensities, and limma's moderated t and F of them. Run in this folder: Rscript make.R
suppressMessages(library(limma))
set.seed(1)
condition <- factor(rep(c("a", "b", "c"), each = 4))
batch <- factor(rep(c("x", "y"), 6))
n <- 400
spread <- 0.3 * sqrt(6 / rchisq(n, 6))
changes <- matrix(rnorm(3 * n), n) * (1:n <= 60)
values <- round(rnorm(n, 20, 2) + changes[, condition] + outer(rnorm(n, 0, 0.3), batch == "y") + spread * matrix(rnorm(12 * n), n), 3)
dimnames(values) <- list(paste0("g", 1:n), paste0(condition, batch, 1:12))
gappy <- replace(values, runif(length(values)) < 0.1, NA)

tested <- function(values) {
  fit <- eBayes(lmFit(values, model.matrix(~ condition + batch)))
  p_of_F <- topTable(fit, coef = 2:3, number = Inf, sort.by = "none")$P.Value
  signif(data.frame(logFC = fit$coefficients[, 2], t = fit$t[, 2], p = fit$p.value[, 2], p_of_F), 6)
}
write.csv(values, "values.csv", quote = FALSE)
write.csv(gappy, "gappy_values.csv", quote = FALSE)
write.csv(tested(values), "limma.csv", quote = FALSE)
write.csv(suppressWarnings(tested(gappy)), "gappy_limma.csv", quote = FALSE)
