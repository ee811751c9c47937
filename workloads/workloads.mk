# `make simulate-docs`: the tables and pictures of docs/simulate.md.

.PHONY: simulate-docs

simulate-docs: command
	workloads/tabulate $(RELEASE)/plimem
