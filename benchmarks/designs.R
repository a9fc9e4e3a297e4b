# The limma analyses that suit a design. Each argument is a CSV of samples x genes, after the columns side, donor and batch.
suppressMessages(library(edgeR))

adjusted <- function(fit) p.adjust(eBayes(fit)$p.value[, "sidea"], "BH")
library_of <- function(counts) calcNormFactors(DGEList(counts))

for (path in commandArgs(trailingOnly = TRUE)) {
  table <- read.csv(path, check.names = FALSE)
  samples <- data.frame(side = factor(table$side, c("b", "a")), donor = table$donor, batch = table$batch)
  counts <- t(as.matrix(table[, -(1:3)]))
  design <- model.matrix(if (anyNA(samples$batch)) ~side else ~ side + batch, samples)
  if (!anyDuplicated(samples$donor)) {
    found <- list("quality weights" = adjusted(lmFit(voomWithQualityWeights(library_of(counts), design), design)))
  } else {
    logs <- voom(library_of(counts), design)
    # The consensus is a trimmed mean over genes, for which 1,000 are plenty.
    correlation <- duplicateCorrelation(logs[1:1000, ], design, block = samples$donor)$consensus
    unit <- paste(samples$donor, samples$side)
    summed <- model.matrix(~side, samples[!duplicated(unit), ])
    found <- list(
      duplicateCorrelation = adjusted(lmFit(logs, design, block = samples$donor, correlation = correlation)),
      "sums by donor" = adjusted(lmFit(voom(library_of(t(rowsum(t(counts), unit, reorder = FALSE))), summed), summed))
    )
  }
  write.csv(data.frame(found, check.names = FALSE), sub("counts.csv$", "limma.csv", path), row.names = FALSE)
}
