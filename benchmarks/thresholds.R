# DESeq2's table, with the adjusted p-values of its lfcThreshold and of limma's treat after voom at each threshold.
# The first argument is the thresholds, joined by commas. Each other is a CSV of samples x genes, whose first two
# columns are the side and the donor; its results go beside it.
suppressMessages({
  library(DESeq2)
  library(edgeR)
})

arguments <- commandArgs(trailingOnly = TRUE)
for (path in arguments[-1]) {
  input <- read.csv(path, check.names = FALSE)
  samples <- data.frame(side = factor(input$side, c("b", "a")), donor = factor(input$donor))
  formula <- if (anyDuplicated(samples$donor)) ~ donor + side else ~side
  counts <- t(as.matrix(input[, -(1:2)]))
  counts <- counts[rowSums(counts) > 0, ]
  fitted <- suppressMessages(DESeq(DESeqDataSetFromMatrix(counts, samples, formula), quiet = TRUE))
  table <- as.data.frame(results(fitted))

  # Unlike DESeq2, limma leaves it to its user to drop the faint genes.
  design <- model.matrix(formula, samples)
  expressed <- rowMeans(counts) >= 5
  linear <- lmFit(voom(calcNormFactors(DGEList(counts[expressed, ])), design), design)
  for (threshold in strsplit(arguments[1], ",")[[1]]) {
    size <- as.numeric(threshold)
    table[[paste("lfcThreshold", threshold)]] <- results(fitted, lfcThreshold = size, alpha = 0.05)$padj
    table[expressed, paste("treat", threshold)] <- p.adjust(treat(linear, lfc = size)$p.value[, "sidea"], "BH")
  }
  write.csv(table, sub("sums.csv$", "thresholds.csv", path))
}
