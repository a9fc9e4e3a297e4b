# limma-voom on each CSV of samples x genes, whose first two columns are the side and the donor.
suppressMessages(library(edgeR))

for (path in commandArgs(trailingOnly = TRUE)) {
  table <- read.csv(path, check.names = FALSE)
  side <- factor(table$side, c("b", "a"))
  donor <- factor(table$donor)
  design <- if (anyDuplicated(donor)) model.matrix(~ donor + side) else model.matrix(~side)
  counts <- t(as.matrix(table[, -(1:2)]))
  counts <- counts[rowSums(counts) > 0, ]
  fit <- eBayes(lmFit(voom(calcNormFactors(DGEList(counts)), design), design))
  write.csv(data.frame(padj = p.adjust(fit$p.value[, "sidea"], "BH")), sub("sums.csv$", "voom.csv", path))
}
