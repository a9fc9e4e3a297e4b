# limma-voom's F test and DESeq2's likelihood ratio test of a full model against a reduced one.
# Each argument is a CSV of genes x samples. Beside it lie the two model matrices, and its results go there too.
suppressMessages({
  library(DESeq2)
  library(edgeR)
})

for (path in commandArgs(trailingOnly = TRUE)) {
  beside <- function(ending) sub("counts.csv$", ending, path)
  counts <- as.matrix(read.csv(path, row.names = 1))
  full <- as.matrix(read.csv(beside("full.csv")))
  reduced <- as.matrix(read.csv(beside("reduced.csv")))
  fit <- eBayes(lmFit(voom(calcNormFactors(DGEList(counts)), full), full))
  voom <- topTable(fit, coef = (ncol(reduced) + 1):ncol(full), number = Inf, sort.by = "none")$adj.P.Val
  data <- DESeqDataSetFromMatrix(counts, data.frame(row.names = colnames(counts)), ~1)
  tested <- DESeq(data, test = "LRT", full = full, reduced = reduced, sfType = "poscounts", quiet = TRUE)
  write.csv(data.frame(voom = voom, DESeq2 = results(tested)$padj), beside("peers.csv"), row.names = FALSE)
}
