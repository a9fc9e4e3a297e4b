# The tables of the tools in R. make.py runs this in a folder that holds the counts.
suppressMessages({library(DESeq2); library(edgeR); library(limma)})
counts <- as.matrix(read.csv("counts", row.names = 1))
condition <- factor(rep(c("a", "b", "c"), each = 4))
design <- model.matrix(~condition)

dds <- DESeq(DESeqDataSetFromMatrix(counts, data.frame(condition), ~condition), fitType = "mean", quiet = TRUE)
write.csv(results(dds, contrast = c("condition", "b", "a")), "deseq2.csv")
two <- DESeqDataSetFromMatrix(counts[, 1:8], data.frame(condition = droplevels(condition[1:8])), ~condition)
write.csv(results(DESeq(two, test = "LRT", reduced = ~1, fitType = "mean", quiet = TRUE)), "deseq2_lrt.csv")

y <- estimateDisp(calcNormFactors(DGEList(counts, group = condition)), design)
write.csv(topTags(exactTest(y, c("a", "b")), n = Inf), "edger_exact.csv")
write.csv(topTags(glmLRT(glmFit(y, design), coef = 2), n = Inf), "edger_lrt.csv")
write.csv(topTags(glmQLFTest(glmQLFit(y, design), coef = 2), n = Inf), "edger_qlf.csv")

fit <- eBayes(lmFit(voom(y, design), design))
write.table(topTable(fit, coef = 2, n = Inf), "limma.tsv", sep = "\t")
write.fit(fit[, 2], file = "limma_write_fit_one.tsv", digits = 6)
write.fit(fit, decideTests(fit), "limma_write_fit.tsv", digits = 6, adjust = "BH")

write.fit(treat(fit, lfc = 0.26), file = "limma_write_fit_treat.tsv", digits = 6)
write.csv(topTags(glmTreat(glmQLFit(y, design), coef = 2, lfc = 0.26), n = Inf), "edger_treat.csv")

for (tool in c("DESeq2", "edgeR", "limma")) cat(tool, " ", format(packageVersion(tool)), "\n", sep = "")
