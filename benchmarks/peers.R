# DESeq2, IHW and limma-voom on counts of two groups.
# Each argument is a CSV of genes x samples whose first half is group "a"; its results go beside it.
suppressMessages({
  library(DESeq2)
  library(IHW)
  library(edgeR)
})

for (path in commandArgs(trailingOnly = TRUE)) {
  counts <- as.matrix(read.csv(path, row.names = 1))
  samples <- data.frame(split = factor(rep(c("a", "b"), each = ncol(counts) / 2), c("b", "a")))
  table <- as.data.frame(results(DESeq(DESeqDataSetFromMatrix(counts, samples, ~split), quiet = TRUE)))
  table$ihw <- adj_pvalues(suppressMessages(ihw(table$pvalue, table$baseMean, alpha = 0.05)))
  design <- model.matrix(~split, samples)
  fit <- eBayes(lmFit(voom(calcNormFactors(DGEList(counts)), design), design))
  table$voom <- p.adjust(fit$p.value[, 2], "BH")
  write.csv(table, sub("counts.csv$", "deseq2.csv", path))
}
